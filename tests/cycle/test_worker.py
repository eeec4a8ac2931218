import sys

import psutil

from gateway.cycle.worker import ProcessWorker
from tests.support.processes import ROOT, eventually
from tests.support.worker_hosts import Host


def test_no_read_is_pending_while_a_call_may_load_a_library():
    with ProcessWorker(Host) as worker:
        assert worker.submit(Host.input_and_readers).result() == (True, [])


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
