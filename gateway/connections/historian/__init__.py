"""A historian's export, as people save it."""
