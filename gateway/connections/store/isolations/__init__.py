"""Isolations in the database and the state folder, and what is safe to isolate."""
