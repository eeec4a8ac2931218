"""The far end of a `ProcessWorker`: requests on standard input, replies on standard output."""

import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any

from gateway.base.errors import GatewayError, UnsafeError
from gateway.base.interpreter import tune_interpreter
from gateway.runtime.worker import WorkerError


def main() -> None:
    tune_interpreter()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a solver prints must not land among the replies.
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[requests], daemon=True).start()
    host = None
    while True:
        request = requests.get()
        try:
            if host is None:
                build, low_priority = request
                if low_priority and hasattr(os, "nice"):
                    os.nice(5)
                host, result = build(), None
            else:
                method, args, kwargs = request
                result = method(host, *args, **kwargs)
            reply = pickle.dumps((True, result))
        except UnsafeError as error:
            reply = pickle.dumps((False, error))
        except GatewayError as error:
            reply = pickle.dumps((False, WorkerError(str(error))))
        except Exception as error:
            reply = pickle.dumps((False, WorkerError(f"{type(error).__name__}: {error}")))
        replies.write(reply)
        replies.flush()


def _listen(requests: "queue.SimpleQueue[Any]") -> None:
    """When the gateway is gone, so is this process, even in the middle of a solve."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


if __name__ == "__main__":
    main()
