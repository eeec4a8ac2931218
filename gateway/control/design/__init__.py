"""Steady states, regions and transitions: what is worked out before the loop runs."""
