"""Whether a window is safe, found by rehearsing it."""
