"""What planners and crews do with the calendar."""
