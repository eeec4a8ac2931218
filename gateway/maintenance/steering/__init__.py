"""When a long plan is made again, and when it is followed: the same in a cycle and a rehearsal."""
