"""The target, the move to it, and the background work that they draw on."""
