"""Ctrl-C during compiled numerics, which would take it for a failure of their own."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[Callable[[], None]]:
    """Hold a Ctrl-C back until the yielded function is called, or the block ends.

    CVODES reports an interrupt as an integration that failed, and a search would simply go on.
    """
    is_interrupted = False

    def note(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted = True

    def check() -> None:
        if is_interrupted:
            raise KeyboardInterrupt

    usual = signal.signal(signal.SIGINT, note)
    try:
        yield check
    finally:
        signal.signal(signal.SIGINT, usual)
    check()


@contextlib.contextmanager
def ending_at_interrupt() -> Iterator[None]:
    """Let a Ctrl-C end the process at once, in work that leaves nothing half written.

    A design would otherwise go on past the solve that was interrupted, and be cached without it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
