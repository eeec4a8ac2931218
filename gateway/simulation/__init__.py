"""The same cycle with no real plant: `simulate`, `Loop`, the bench, replays and studies."""
