"""When services fall due, and the windows in which they cost least."""
