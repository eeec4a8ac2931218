"""Recorded cycles through the controller again."""
