"""Alarms and news of windows, sent to people who are not at the console."""
