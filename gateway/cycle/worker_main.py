"""The program that a `ProcessWorker`'s child process runs. Its argument is the gateway's pid.

Pickled requests come on standard input, and pickled replies go to standard output. The first
request is `(build, low_priority)`, and makes the host object. Each later one is
`(method, args, kwargs)`, a call to that host. A reply is `(True, result)` or `(False, error)`.
"""

import logging
import os
import pickle
import select
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, BinaryIO

from gateway.base.errors import GatewayError, UnsafeError
from gateway.base.interpreter import import_numpy_lightly, tune_interpreter
from gateway.base.log_lines import LineFormatter
from gateway.cycle.worker import WorkerError

_NICENESS = 5
"""How far a low-priority worker lowers its priority, on Unix's scale from 0 to 19.

The cycle and its solver then come first on a busy machine, and background work still goes on.
"""


def main() -> None:
    """Answer requests until the gateway closes the pipe or dies."""
    tune_interpreter()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = _take_over_streams()
    if logging.lastResort:
        # What this process logs lands among the gateway's own lines.
        logging.lastResort.setFormatter(LineFormatter())
    gateway_pid = int(sys.argv[1]) if sys.argv[1:] else os.getppid()
    threading.Thread(target=_end_with, args=[gateway_pid, requests], daemon=True).start()
    import_numpy_lightly()
    host = None
    while True:
        request = _read_request(requests)
        try:
            if host is None:
                host = _build_host(*request)
                result = None
            else:
                method, args, kwargs = request
                result = method(host, *args, **kwargs)
            reply = pickle.dumps((True, result))
        except Exception as error:
            reply = pickle.dumps((False, _portable(error)))
        replies.write(reply)
        replies.flush()


def _build_host(build: Callable[[], object], low_priority: bool) -> object:
    if low_priority and hasattr(os, "nice"):
        os.nice(_NICENESS)
    return build()


def _portable(error: Exception) -> GatewayError:
    """Return an error in a form that the gateway can unpickle and show.

    An `UnsafeError` keeps its class: it is an answer about the plant, with its own exit status.
    """
    if isinstance(error, UnsafeError):
        return error
    if isinstance(error, GatewayError):
        return WorkerError(str(error))
    return WorkerError(f"{type(error).__name__}: {error}")


def _take_over_streams() -> tuple[BinaryIO, BinaryIO]:
    """Return private copies of standard input and output, for the requests and the replies.

    Standard input is then emptied, so that no library can read a request. Standard output goes to
    standard error, so that what a solver prints cannot land in a reply.
    """
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return requests, replies


def _read_request(requests: BinaryIO) -> Any:
    """Wait for the next request, and end the process if the gateway has closed the pipe.

    This must only run between calls. On Windows, a read that is pending blocks any other use of
    its pipe, and libgfortran, which Ipopt and SciPy load, inspects standard input as it loads.
    """
    try:
        return pickle.load(requests)
    except (EOFError, OSError, pickle.UnpicklingError):
        os._exit(0)


def _end_with(gateway_pid: int, requests: BinaryIO) -> None:
    """Wait until the gateway is gone, and then end this process, even in the middle of a solve."""
    try:
        if sys.platform == "win32":
            import _winapi

            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, gateway_pid)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
        else:
            watch = select.poll()
            watch.register(requests, select.POLLHUP)
            watch.poll()
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
