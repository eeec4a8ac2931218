"""The cycle: read, estimate, consult the calendar, decide, write, record."""
