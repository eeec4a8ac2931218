"""Who may write, and the gate that every write passes."""
