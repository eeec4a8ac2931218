"""A site file: where a plant runs, and under which tags."""
