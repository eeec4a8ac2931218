"""A real Dask scheduler with two workers, each a process on loopback."""

import sys
from dataclasses import dataclass

import pytest

from tests.support.processes import ROOT, free_port

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@dataclass
class Cluster:
    address: str
    begin: object
    workers: dict

    def add_worker(self, name):
        options = self.address, "--name", name, "--nthreads", 1, "--no-nanny"
        self.workers[name] = self.begin("worker", *options)


@pytest.fixture
def cluster(start):
    def begin(kind, *options):
        program = sys.executable, "-m", f"distributed.cli.dask_{kind}"
        return start(*options, *LOOPBACK, program=program, env={"PYTHONPATH": str(ROOT)})

    port = free_port()
    begin("scheduler", "--port", port)
    running = Cluster(f"tcp://127.0.0.1:{port}", begin, {})
    for name in ("one", "two"):
        running.add_worker(name)
    for worker in running.workers.values():
        worker.says("Registered to")
    return running
