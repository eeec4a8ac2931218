"""What is slow to make, kept on disk. A cache that is lost or unwritable costs only time."""
