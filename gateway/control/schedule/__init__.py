"""Control by a schedule of moves, for plants with dead time, responses or switched inputs."""
