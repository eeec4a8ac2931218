import functools
import sys
from unittest import mock

import psutil

from gateway.cycle.decide.host import ControllerHost
from gateway.cycle.worker import ProcessWorker
from tests.support.plants import make
from tests.support.processes import ROOT, eventually
from tests.support.worker_hosts import Host, modules


def test_no_read_is_pending_while_a_call_may_load_a_library():
    with ProcessWorker(Host) as worker:
        assert worker.submit(Host.input_and_readers).result() == (True, [])


def test_an_idle_child_ends_and_the_next_call_gets_a_new_one(monkeypatch):
    monkeypatch.setattr("gateway.cycle.worker._IDLE_PER_BUSY", 0.0)
    with ProcessWorker(Host, least_idle_seconds=0.05) as worker:
        first = worker.submit(Host.pid, 0.2).result()
        eventually(lambda: not psutil.pid_exists(first))
        assert worker.submit(Host.pid).result() != first


def test_a_child_is_kept_for_longer_than_it_has_worked():
    with (
        mock.patch("threading.Timer") as timer,
        ProcessWorker(Host, least_idle_seconds=0) as worker,
    ):
        first = worker.submit(Host.pid, 0.1).result()
        seconds, run_out = timer.call_args.args
        timer.return_value = mock.Mock()
        worker.submit(Host.pid).result()
        run_out()  # It comes too late, since there has been a call.
        assert worker.submit(Host.pid).result() == first
    assert seconds > 0.5


def test_a_small_plants_solver_loads_no_library_that_it_does_not_use():
    with ProcessWorker(functools.partial(ControllerHost, make("reactor").file)) as worker:
        worker.submit(ControllerHost.warm_up).result()
        loaded = worker.submit(modules).result()
    assert "daqp" in loaded
    assert not loaded & {"scipy.optimize", "scipy.sparse", "numpy.f2py", "asyncio", "sqlalchemy"}


def test_a_worker_ends_with_its_gateway_in_the_middle_of_native_code(start):
    program = sys.executable, "-m", "tests.support.worker_hosts"
    gateway = start(program=program, env={"PYTHONPATH": str(ROOT)})
    worker = psutil.Process(int(gateway.says(r"solving in (\d+)")[1]))
    gateway.process.kill()

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    try:
        eventually(has_ended)
    finally:
        if not has_ended():
            worker.kill()
