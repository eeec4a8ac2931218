"""The calendar and the history, in SQL."""
