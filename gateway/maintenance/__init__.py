"""Windows: whether they are safe, booking them, timetables, and planners' files."""
