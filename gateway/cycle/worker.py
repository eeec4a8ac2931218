"""Workers: ways to call the methods of a *host* object without waiting for the result.

A live gateway keeps each host (the controller, a planner) in a process of its own, so that a call
can be abandoned by killing the process. A simulation makes the same calls in its own thread, so
that a run is repeatable. The cycle sees no difference: each call returns a future.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from gateway.base.errors import GatewayError

Host = TypeVar("Host")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

_IDLE_PER_BUSY = 5.0
"""How many times as long as it has worked a child is kept idle, if it is to end when idle.

Its successor may have to do that work again. So a child that is often needed stays, and so does one
whose solvers and rehearsals were slow to make.
"""


class WorkerError(GatewayError):
    """A call to a worker raised an exception, or the worker's process is gone."""


class Worker(ABC, Generic[Host]):
    """The keeper of one host object, whose methods it runs one at a time and in order."""

    @abstractmethod
    def submit(
        self,
        method: Callable[Concatenate[Host, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        """Order the call `method(host, *args, **kwargs)`, and return the future of its result."""

    @abstractmethod
    def kill(self) -> None:
        """Abandon the call that is running. The next call starts with a new host."""


class InlineWorker(Worker[Host]):
    """A worker that calls at once in this thread, for runs in which no time passes meanwhile.

    An exception is raised by `submit` itself, and so ends the run.
    """

    def __init__(self, host: Host) -> None:
        self._host = host

    def submit(
        self,
        method: Callable[Concatenate[Host, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        """Make the call, and return a future that is already done."""
        done: Future[Result] = Future()
        done.set_result(method(self._host, *args, **kwargs))
        return done

    def kill(self) -> None:
        """Do nothing, since no call is ever left running."""


class DeferredWorker(Worker[Host]):
    """A worker that keeps its calls back until `catch_up`, and then passes them to another.

    It is for a simulated plant that waits for its gateway. Each result then arrives at the next
    cycle, however long the call takes, so the machine's speed has no bearing on the run.
    """

    def __init__(self, worker: Worker[Host]) -> None:
        self._worker = worker
        self._calls: deque[tuple[Future[Any], Callable[[], Future[Any]]]] = deque()

    def submit(
        self,
        method: Callable[Concatenate[Host, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        """Queue the call for the next `catch_up`."""
        promised: Future[Result] = Future()
        self._calls.append((promised, lambda: self._worker.submit(method, *args, **kwargs)))
        return promised

    def kill(self) -> None:
        """Kill the worker to which the calls are passed on."""
        self._worker.kill()

    async def catch_up(self) -> None:
        """Make all the calls that are queued, and wait for them."""
        import asyncio  # A child process imports this module, and has no use for an event loop.

        while self._calls:
            promised, call = self._calls.popleft()
            try:
                promised.set_result(await asyncio.wrap_future(call()))
            except GatewayError as error:
                promised.set_exception(error)


class ProcessWorker(Worker[Host]):
    """A worker whose host lives in a child process, which runs `gateway.cycle.worker_main`.

    Requests and replies are pickled through the child's standard streams, by a courier thread.
    The child starts with the first call, and again after it was killed. It ends by itself if this
    process dies.
    """

    def __init__(
        self,
        build: Callable[[], Host],
        *,
        low_priority: bool = False,
        least_idle_seconds: float | None = None,
    ) -> None:
        """`build` makes the host. It is pickled, and called in each new child process.

        With `least_idle_seconds`, a child that is not needed ends, and gives its memory back.
        """
        self._build = build
        self._low_priority = low_priority
        self._process: subprocess.Popen[bytes] | None = None
        self._courier = ThreadPoolExecutor(1)
        self._killed: subprocess.Popen[bytes] | None = None
        """The child that was last killed. Only the courier thread may clear `_process`."""
        self._closed = False
        self._least_idle_seconds = least_idle_seconds
        self._busy_seconds = 0.0
        """How long the present child has worked."""
        self._idle_timer: threading.Timer | None = None

    def __enter__(self) -> "ProcessWorker[Host]":
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self.kill()
        self._courier.shutdown(cancel_futures=True)
        self._stop_idle_timer()
        self._reap()

    def submit(
        self,
        method: Callable[Concatenate[Host, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        """Hand the call to the courier thread. Its arguments and result must be picklable."""
        return self._courier.submit(self._call, (method, args, kwargs))

    def kill(self) -> None:
        """Kill the child process. A call that is running fails with a `WorkerError`."""
        if process := self._process:
            self._killed = process
            process.kill()

    def _call(self, request: object) -> Any:
        """Make one call from the courier thread, and start a child process first if need be."""
        self._stop_idle_timer()
        if self._process is self._killed:
            self._reap()
        began = time.monotonic()
        try:
            if self._process is None:
                self._start()
            succeeded, result = self._exchange(request)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._reap()
            raise WorkerError("its process ended") from None
        self._busy_seconds += time.monotonic() - began
        self._start_idle_timer()
        if not succeeded:
            raise result
        return result

    def _start_idle_timer(self) -> None:
        """Have the courier thread end the child later, unless a call comes first."""
        if self._least_idle_seconds is None:
            return

        def end_if_still_idle() -> None:
            if self._idle_timer is timer:
                self._reap()

        def tell_courier() -> None:
            with contextlib.suppress(RuntimeError):  # The worker has been closed meanwhile.
                self._courier.submit(end_if_still_idle)

        seconds = max(self._least_idle_seconds, _IDLE_PER_BUSY * self._busy_seconds)
        timer = self._idle_timer = threading.Timer(seconds, tell_courier)
        timer.daemon = True
        timer.start()

    def _stop_idle_timer(self) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()
            self._idle_timer = None

    def _start(self) -> None:
        """Start a child process, and have it build the host."""
        import_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        # In a session of its own, the child does not get the terminal's Ctrl-C before we do.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gateway.cycle.worker_main", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": import_path},
            start_new_session=True,
        )
        # The worker may have been closed while there was no process yet to kill.
        if self._closed:
            self.kill()
        succeeded, error = self._exchange((self._build, self._low_priority))
        if not succeeded:
            self._reap()
            raise error

    def _exchange(self, request: object) -> tuple[bool, Any]:
        """Send a request, and wait for the reply: True and a result, or False and an error."""
        assert self._process and self._process.stdin and self._process.stdout
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        reply: tuple[bool, Any] = pickle.load(self._process.stdout)
        return reply

    def _reap(self) -> None:
        """Kill any child process, close its pipes, and wait for it to end."""
        if process := self._process:
            self._process = None
            self._busy_seconds = 0.0
            with contextlib.suppress(OSError), process:
                process.kill()
