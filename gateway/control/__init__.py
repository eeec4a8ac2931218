"""From a state to a move. Only `cache` does I/O, and nothing reads a clock."""
