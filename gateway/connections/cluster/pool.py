"""Independent jobs, in local processes or on a Dask cluster, with the same results either way."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from gateway.base.errors import GatewayError
from gateway.base.event_log import silence_events
from gateway.base.interpreter import tune_interpreter
from gateway.connections.cluster.client import connect

Job = TypeVar("Job")
Result = TypeVar("Result")

_WORKER_SECONDS = 60
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Pool:
    cluster: str | None = None
    processes: int | None = None
    """By default one a core. With one, the jobs run in this process."""

    def run(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Result]:
        """Results come in the order of the jobs. `work` is pickled, and may be run twice."""
        count = min(self.processes or os.cpu_count() or 1, len(jobs))
        if self.cluster:
            yield from _on_cluster(self.cluster, work, jobs)
        elif count <= 1:
            yield from map(work, jobs)
        else:
            yield from _in_processes(count, work, jobs)


def _in_processes(
    count: int, work: Callable[[Job], Result], jobs: Sequence[Job]
) -> Iterator[Result]:
    with ProcessPoolExecutor(
        count, multiprocessing.get_context("spawn"), _set_up_process
    ) as processes:
        try:
            yield from processes.map(work, jobs)
        except BrokenExecutor:
            raise GatewayError(
                "A process ended early, perhaps for lack of memory. Use fewer."
            ) from None


def _set_up_process() -> None:
    tune_interpreter()
    silence_events()
    # A solver would take a Ctrl-C for a failure of its own, and the job would go on from that.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _on_cluster(
    address: str, work: Callable[[Job], Result], jobs: Sequence[Job]
) -> Iterator[Result]:
    """The scheduler gives a lost worker's jobs to another."""
    with contextlib.closing(connect(address)) as client:
        futures = [client.submit(partial(_alone, work, job), pure=False) for job in jobs]
        for future in futures:
            while not future.done():
                try:
                    client.wait_for_workers(1, timeout=_WORKER_SECONDS)
                except (TimeoutError, OSError):
                    raise GatewayError(
                        f"The cluster at {address} has no worker. Start one."
                    ) from None
                with contextlib.suppress(TimeoutError):
                    future.exception(timeout=1)
            try:
                yield future.result()
            except GatewayError:
                raise
            except Exception as error:  # Dask's own errors have no common base.
                raise GatewayError(
                    f"A job failed on the cluster: {error!r}. Has every worker this version?"
                ) from None


def _alone(work: Callable[[Job], Result], job: Job) -> Result:
    """CasADi cannot build expressions on two threads at once."""
    with _ONE_AT_A_TIME:
        silence_events()
        return work(job)
