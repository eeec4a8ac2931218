"""What every layer shares: errors, instants, and the reading of users' files."""
