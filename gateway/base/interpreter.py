"""How each of our processes is set up, before it imports anything large."""

import atexit
import gc
import os

_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000


def tune_interpreter() -> None:
    # The matrices are small, and a pool of threads only makes their arithmetic slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # An OPC UA address space is a great many objects that live for good. At Python's own
    # threshold, searching them for garbage doubles the time that a server takes to start.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
