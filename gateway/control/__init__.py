"""State and schedule in, move out. Nothing here does I/O or reads a clock."""
