"""Scenarios: a simulated plant that misbehaves on cue, and what is expected all the same."""
