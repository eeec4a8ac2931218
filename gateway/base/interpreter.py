"""How each of our processes is set up, before it imports anything large."""

import atexit
import gc
import importlib
import os
from types import ModuleType
from typing import Any

_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_UNUSED_IN_NUMPY = ("f2py", "polynomial", "testing")


def tune_interpreter() -> None:
    # The matrices are small, and a pool of threads only makes their arithmetic slower.
    # A setting that is inherited was meant for another program, such as a caller of `gateway.api`.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # An OPC UA address space is a great many objects that live for good. At Python's own
    # threshold, searching them for garbage doubles the time that a server takes to start.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def import_numpy_lightly() -> None:
    """Import NumPy, and leave the parts that a gateway has no use for until something uses them.

    NumPy means to do that itself, but SciPy asks it for every name. That costs each process 5 MB.
    """
    import numpy as np

    for part in _UNUSED_IN_NUMPY:
        vars(np).setdefault(part, _Postponed(f"numpy.{part}"))


class _Postponed(ModuleType):
    """A stand-in for a module, which imports it when one of its names is asked for."""

    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self.__name__), name)
