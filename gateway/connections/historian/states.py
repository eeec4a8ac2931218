"""The words in which a historian records a tag that has two states."""

STATE_WORDS = dict.fromkeys(("on", "true", "running", "open"), 1.0) | dict.fromkeys(
    ("off", "false", "stopped", "closed"), 0.0
)
"""The number that each word stands for, by the word in lower case."""
