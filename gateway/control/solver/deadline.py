"""The time that a live step has left. Nothing else has a deadline, so it is repeatable."""

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar

_END = ContextVar("deadline", default=math.inf)


@contextlib.contextmanager
def within(seconds: float) -> Iterator[None]:
    token = _END.set(time.perf_counter() + seconds)
    try:
        yield
    finally:
        _END.reset(token)


def seconds_left() -> float:
    return max(_END.get() - time.perf_counter(), 0.0)
