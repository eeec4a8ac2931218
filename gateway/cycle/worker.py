"""An object in a process of its own, so that a call to it can be abandoned by killing it."""

import asyncio
import contextlib
import os
import pickle
import subprocess
import sys
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from gateway.base.errors import GatewayError

Host = TypeVar("Host")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


class WorkerError(GatewayError):
    """The call raised, or its process is gone."""


class Worker(ABC, Generic[Host]):
    @abstractmethod
    def submit(
        self,
        method: Callable[Concatenate[Host, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        """Calls run one at a time, in order."""

    @abstractmethod
    def kill(self) -> None:
        """Abandon the call that is running. The next one starts with a new object."""


class InlineWorker(Worker[Host]):
    """Calls at once, in this thread: for runs in which no time passes while it thinks."""

    def __init__(self, host: Host) -> None:
        self._host = host

    def submit(
        self,
        method: Callable[Concatenate[Host, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        done: Future[Result] = Future()
        done.set_result(method(self._host, *args, **kwargs))
        return done

    def kill(self) -> None:
        """No call is ever running."""


class DeferredWorker(Worker[Host]):
    """Calls wait for `catch_up`, so that how long they take has no bearing on a run."""

    def __init__(self, worker: Worker[Host]) -> None:
        self._worker = worker
        self._calls: deque[tuple[Future[Any], Callable[[], Future[Any]]]] = deque()

    def submit(
        self,
        method: Callable[Concatenate[Host, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        promised: Future[Result] = Future()
        self._calls.append((promised, lambda: self._worker.submit(method, *args, **kwargs)))
        return promised

    def kill(self) -> None:
        self._worker.kill()

    async def catch_up(self) -> None:
        while self._calls:
            promised, call = self._calls.popleft()
            try:
                promised.set_result(await asyncio.wrap_future(call()))
            except GatewayError as error:
                promised.set_exception(error)


class ProcessWorker(Worker[Host]):
    """The process starts with the first call, and ends by itself if this one dies."""

    def __init__(self, build: Callable[[], Host], *, low_priority: bool = False) -> None:
        """`build` is pickled, and called in the new process."""
        self._build, self._low_priority = build, low_priority
        self._process: subprocess.Popen[bytes] | None = None
        self._courier = ThreadPoolExecutor(1)
        self._killed: object = None
        self._closed = False

    def __enter__(self) -> "ProcessWorker[Host]":
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self.kill()
        self._courier.shutdown(cancel_futures=True)
        self._reap()

    def submit(
        self,
        method: Callable[Concatenate[Host, Arguments], Result],
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        return self._courier.submit(self._call, (method, args, kwargs))

    def kill(self) -> None:
        if process := self._process:
            self._killed = process
            process.kill()

    def _call(self, request: object) -> Any:
        if self._process is self._killed:
            self._reap()
        try:
            if self._process is None:
                self._start()
            succeeded, result = self._exchange(request)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._reap()
            raise WorkerError("its process ended") from None
        if not succeeded:
            raise result
        return result

    def _start(self) -> None:
        # In a session of its own, it does not hear the terminal's Ctrl-C before we do.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gateway.cycle.worker_main", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        )
        if self._closed:
            self.kill()
        succeeded, trouble = self._exchange((self._build, self._low_priority))
        if not succeeded:
            self._reap()
            raise trouble

    def _exchange(self, request: object) -> tuple[bool, Any]:
        assert self._process and self._process.stdin and self._process.stdout
        pickle.dump(request, self._process.stdin)
        self._process.stdin.flush()
        reply: tuple[bool, Any] = pickle.load(self._process.stdout)
        return reply

    def _reap(self) -> None:
        if process := self._process:
            self._process = None
            with contextlib.suppress(OSError), process:
                process.kill()
