"""History, checkpoints, events and alarms."""
