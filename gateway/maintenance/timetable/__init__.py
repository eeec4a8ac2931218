"""The cheapest safe times for a list of jobs."""
