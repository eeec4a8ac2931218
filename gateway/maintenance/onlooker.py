"""Whoever waits for a verdict or a timetable: what they are told meanwhile, and how they stop it.

The work says what it is doing, and gives its yes or no as soon as it has one. It also *checks in*
often, and ends there if it has been asked to. Nothing interrupts it anywhere else, since a solver
takes an interrupt for a failure of its own, and a verdict or a cached design would then rest on
that. With no onlooker, as in a running gateway, these functions do nothing.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from gateway.base.errors import GatewayError


class StoppedError(GatewayError):
    """The work was stopped by whoever waited for it."""


@dataclass(frozen=True)
class Answer:
    """The yes or no of a verdict, whose cost or offers are still to come."""

    safe: bool
    reason: str = ""
    """The grounds, in sentences. For a refusal they come a little later than the answer."""


@dataclass(eq=False)
class Onlooker:
    """The news of one piece of work. Another thread may read it, and set `wants_to_stop`."""

    doing: str = "Getting ready"
    cycles: int = 0
    """The number of control cycles that have been rehearsed so far."""
    answer: Answer | None = None
    wants_to_stop: bool = False

    @property
    def progress(self) -> str:
        """What is being done and how much has been, in one line."""
        return f"{self.doing} ({self.cycles} cycles rehearsed)" if self.cycles else self.doing


_ONLOOKER = ContextVar[Onlooker | None]("onlooker", default=None)


@contextlib.contextmanager
def watched_by(onlooker: Onlooker) -> Iterator[None]:
    """Give the work in a `with` block this onlooker."""
    token = _ONLOOKER.set(onlooker)
    try:
        yield
    finally:
        _ONLOOKER.reset(token)


def is_watched() -> bool:
    """Return whether anyone waits for news of the work."""
    return _ONLOOKER.get() is not None


def check_in(doing: str = "", *, cycles: int = 0) -> None:
    """Note any new task and any further cycles, and raise `StoppedError` if asked to stop."""
    onlooker = _ONLOOKER.get()
    if onlooker is None:
        return
    if onlooker.wants_to_stop:
        raise StoppedError("It was stopped, and nothing was changed.")
    onlooker.doing = doing or onlooker.doing
    onlooker.cycles += cycles


def announce(answer: Answer) -> None:
    """Give the answer ahead of the rest of its verdict."""
    if onlooker := _ONLOOKER.get():
        onlooker.answer = answer
