"""What planners do with the calendar: book and move windows with a verdict, and plan jobs."""
