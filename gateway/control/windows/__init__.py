"""Looking across a whole window: its plan, and the time for which the limits can be kept."""
