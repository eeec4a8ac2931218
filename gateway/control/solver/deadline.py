"""The time that a live step has left. Nothing else has a deadline, so it is repeatable."""

import contextlib
import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Countdown = Callable[[], float]
_COUNTDOWN = ContextVar[Countdown | None]("countdown", default=None)


@contextlib.contextmanager
def within(countdown: Countdown | None) -> Iterator[None]:
    token = _COUNTDOWN.set(countdown)
    try:
        yield
    finally:
        _COUNTDOWN.reset(token)


def seconds_left() -> float:
    countdown = _COUNTDOWN.get()
    return max(countdown(), 0.0) if countdown else math.inf
