"""Runs, regions and fits, drawn with Matplotlib."""
