"""Keeping our linear algebra on one thread, in a process that belongs to another program.

Our matrices are small, and a pool of threads only makes their arithmetic slower. But the number of
threads is a setting of the whole process. So it is lowered only while our own code runs, and is the
caller's again on return, at each `await` that waits, and in each call back to the caller.
"""

import contextlib
import functools
import threading
import types
from collections.abc import Callable, Coroutine, Generator, Iterator
from typing import Any, ParamSpec, TypeVar

import casadi as ca
import scipy.linalg  # noqa: F401  # It loads SciPy's BLAS, which can be found only once loaded.
import threadpoolctl

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _CasadiBlas(threadpoolctl.OpenBLASController):  # type: ignore[misc]
    """The OpenBLAS in CasADi's wheel, which has a name of its own."""

    filename_prefixes = ("libcasadi-tp-openblas",)


class _Limit:
    """The limit of one thread. Only the thread that has set it may lift it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._owner: int | None = None
        self._restore = contextlib.ExitStack()

    @functools.cached_property
    def _libraries(self) -> Any:
        threadpoolctl.register(_CasadiBlas)
        ca.has_linsol("lapacklu")  # This loads CasADi's BLAS.
        return threadpoolctl.ThreadpoolController().select(user_api="blas")

    def impose(self) -> bool:
        """Set the limit unless it stands already, and return whether this call has set it."""
        with self._lock:
            if self._owner is not None:
                return False
            self._restore.enter_context(self._libraries.limit(limits=1))
            self._owner = threading.get_ident()
            return True

    def lift(self) -> bool:
        """Give the caller's setting back if this thread took it, and return whether it did."""
        with self._lock:
            if self._owner != threading.get_ident():
                return False
            self._owner = None
            self._restore.close()
            return True


_LIMIT = _Limit()


@contextlib.contextmanager
def _between(change: Callable[[], bool], undo: Callable[[], bool]) -> Iterator[None]:
    has_changed = change()
    try:
        yield
    finally:
        if has_changed:
            undo()


def on_one_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Return the function with its linear algebra on one thread."""
    return _between(_LIMIT.impose, _LIMIT.lift)(function)


def on_callers_threads(callback: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Return a caller's function, for ours to call, with the number of threads that it had."""
    return _between(_LIMIT.lift, _LIMIT.impose)(callback)


async def awaited_on_one_thread(work: Coroutine[Any, Any, Result]) -> Result:
    """Run a coroutine with its linear algebra on one thread, and other tasks' as it was."""
    return await _in_turns(work)


@types.coroutine
def _in_turns(work: Coroutine[Any, Any, Result]) -> Generator[Any, Any, Result]:
    """Stand between a coroutine and its event loop, and hold the limit for each of its turns."""
    resume: Callable[[], Any] = functools.partial(work.send, None)
    while True:
        try:
            with _between(_LIMIT.impose, _LIMIT.lift):
                awaited = resume()
        except StopIteration as end:
            result: Result = end.value
            return result
        try:
            resume = functools.partial(work.send, (yield awaited))
        except BaseException as interruption:
            resume = functools.partial(work.throw, interruption)
