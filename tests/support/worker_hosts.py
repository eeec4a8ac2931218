"""What the tests run in a worker. As a program, a gateway whose worker never ends its solve."""

import os
import sys
import threading
import time

from gateway.cycle.worker import ProcessWorker


class Host:
    def input_and_readers(self):
        """Whether standard input is the null device, and the threads that wait for a request."""
        import linecache

        frames = sys._current_frames().values()
        lines = [linecache.getline(each.f_code.co_filename, each.f_lineno) for each in frames]
        with open(os.devnull, "rb") as nothing:
            is_empty = os.fstat(0).st_mode == os.fstat(nothing.fileno()).st_mode
        return is_empty, [line for line in lines if ".load(" in line]

    def pid(self, seconds=0.0):
        time.sleep(seconds)
        return os.getpid()

    def solve_for_ever(self):
        import casadi as ca

        x = ca.MX.sym("x")
        for_ages = ca.Function("step", [x], [ca.sin(x)])
        for _ in range(4):
            for_ages = ca.Function("steps", [x], [for_ages.mapaccum(1000)(x)[-1]])
        threading.Timer(0.1, print, ["solving in", os.getpid()], {"file": sys.stderr}).start()
        for_ages(1)


def modules(_):
    return set(sys.modules)


def wait_for_ever(_):
    threading.Event().wait()


if __name__ == "__main__":
    from tests.support import worker_hosts

    ProcessWorker(worker_hosts.Host).submit(worker_hosts.Host.solve_for_ever).result()
