"""The parts put together: a live gateway, the demo and the bench."""
