"""The site file's timed tasks, as a running gateway carries them out.

Each is a `lempc` command, in a process of its own at low priority, so none can hold up a cycle.
Only the gateway in charge runs them, and it first claims each run in the database. A task is due
when one of its times lies between its last run and the present on the plant's clock. So it is run
once, however many of its times a stop or a step of that clock has passed over.
"""

import asyncio
import contextlib
import hashlib
import os
import re
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from gateway.base.cron import Cron
from gateway.base.instants import format_duration, format_instant, from_seconds
from gateway.connections.site.site import Site
from gateway.connections.site.site_file import Task
from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.database import Database
from gateway.connections.store.job import BackgroundJob, try_each
from gateway.connections.store.task_runs import TaskRun, TaskRuns
from gateway.cycle.gateway import Gateway
from gateway.model.alarm import Notice

_LOOK_SECONDS = 1.0
_LONGEST_RUN = 3600.0
"""The seconds after which a task is taken to hang, and is ended."""
_LARGEST_STEP_BACK = 3 * 3600.0
"""A clock that is set back by less repeats no task. After more, its old time was wrong, and the
tasks go by the new one. This is the rule that cron has."""
_NICENESS = 10
_MOST_CHARACTERS = 2000
"""The length to which a command's output is cut, for an alarm or a notice."""
_INTERRUPTED = "Its gateway was lost while it ran."


@dataclass(frozen=True)
class Host:
    """What the tasks need of their gateway. Each is called from the tasks' own thread."""

    now: Callable[[], float | None]
    """The plant's time, or None until the plant has been read."""
    is_in_charge: Callable[[], bool]
    tell: Callable[[str, Notice | None], None]
    """What records an event, and sends a notice if there is one."""


def host_of(gateway: Gateway, store: BackgroundStore) -> Host:
    """Return a live gateway as its tasks see it. Call this on the gateway's event loop."""
    loop = asyncio.get_running_loop()

    def tell(message: str, notice: Notice | None) -> None:
        gateway.journal.tell("task", message)
        if notice:
            gateway.journal.notify(notice)

    def tell_from_thread(message: str, notice: Notice | None) -> None:
        loop.call_soon_threadsafe(tell, message, notice)

    return Host(lambda: gateway.now, lambda: store.is_in_charge, tell_from_thread)


class Tasks:
    """Runs a site's tasks one at a time, from `start` to the end of a `with` block."""

    def __init__(self, site: Site, database: Database) -> None:
        self._site = site
        self._runs = TaskRuns(database, site.plant.name)
        self._tasks = {f"task {place}": task for place, task in enumerate(site.file.task, 1)}
        self._crons = {name: Cron(task.cron) for name, task in self._tasks.items()}
        self._findings: dict[str, str] = {}
        self._job: BackgroundJob | None = None
        self._process: subprocess.Popen[str] | None = None
        self._is_stopping = False

    def __enter__(self) -> "Tasks":
        return self

    def __exit__(self, *_: object) -> None:
        self._is_stopping = True
        if process := self._process:
            process.kill()
        if self._job:
            self._job.stop()
            self._job.join(_LOOK_SECONDS * 5)

    @property
    def troubles(self) -> dict[str, Callable[[], str | None]]:
        """By the subject of its alarm, what says why a task last failed, once that is known."""
        return {name: partial(self._findings.get, name) for name in self._tasks}

    def start(self, host: Host) -> None:
        """Begin to watch the clock, if there is any task."""
        if self._tasks:
            self._job = BackgroundJob(partial(self.look, host), _LOOK_SECONDS)
            self._job.start()

    def look(self, host: Host) -> None:
        """Run each task that is due, and wait for it."""
        try_each(partial(self._run_if_due, name, host) for name in self._tasks)

    def _run_if_due(self, name: str, host: Host) -> None:
        now = host.now()
        if now is None or self._is_stopping or not host.is_in_charge():
            return
        last = self._runs.last(_key(self._tasks[name]), from_seconds(now))
        self._note(name, _INTERRUPTED if last.trouble is None else last.trouble)
        began = last.began_at.timestamp()
        if now < began - _LARGEST_STEP_BACK:
            self._runs.replace(last, replace(last, began_at=from_seconds(now), succeeded_at=None))
        elif self._crons[name].next_after(began, self._site.file.timezone) <= now:
            claim = replace(last, began_at=from_seconds(now), trouble=None)
            if claimed := self._runs.replace(last, claim):
                self._run(name, last, claimed, host)

    def _run(self, name: str, last: TaskRun, claimed: TaskRun, host: Host) -> None:
        """Make a run that has been claimed, and record how it went."""
        task = self._tasks[name]
        output, trouble = self._outcome(task, last, claimed)
        if self._is_stopping and trouble:
            # It was cut short by a stop, so it is left for the next gateway.
            self._runs.replace(claimed, last)
            return
        self._note(name, trouble)
        if not trouble:
            # A proposal is of use only if it reaches a planner.
            has_proposal = task.do == "plan" and "Expected cost" in output
            notice = (
                Notice("a maintenance plan", output, "info", "medium") if has_proposal else None
            )
            host.tell(f"The {task.do} of {name} is done.\n{output}".strip(), notice)
        succeeded_at = claimed.succeeded_at if trouble else claimed.began_at
        self._runs.replace(claimed, replace(claimed, succeeded_at=succeeded_at, trouble=trouble))

    def _note(self, name: str, trouble: str) -> None:
        self._findings[name] = trouble and f"The {self._tasks[name].do} of {name} failed. {trouble}"

    def _outcome(self, task: Task, last: TaskRun, claimed: TaskRun) -> tuple[str, str]:
        """Run a task's command. Return what it printed, and why it failed if it did."""
        try:
            process = self._start([*self._command(task, last, claimed), *task.options])
        except OSError as error:
            return "", f"{error.filename or 'It could not be started'}: {error.strerror}."
        with process:
            try:
                output, errors = process.communicate(timeout=_LONGEST_RUN)
            except subprocess.TimeoutExpired:
                process.kill()
                return "", f"It had not ended after {format_duration(_LONGEST_RUN)}."
        if process.returncode == 0:
            return output.strip()[:_MOST_CHARACTERS], ""
        cause = errors.rpartition("error: ")[2].strip()[-_MOST_CHARACTERS:]
        return "", " ".join(cause.split()) or f"It ended with the status {process.returncode}."

    def _command(self, task: Task, last: TaskRun, claimed: TaskRun) -> list[str]:
        """Return the arguments of `lempc` for a task. A report covers the time since the last."""
        site = self._site
        path = str(site.path.resolve())
        if task.do == "import":
            return ["maintenance", "import", path, str(site.resolve(task.file or "").resolve())]
        if task.do == "plan":
            return ["maintenance", "plan", path, "--due"]
        folder = site.resolve(task.folder or "").resolve()
        folder.mkdir(parents=True, exist_ok=True)
        stem = re.sub(r"[^\w-]+", "_", site.plant.name)
        local = claimed.began_at.astimezone(site.file.timezone)
        page = folder / f"{stem}-{local:%Y-%m-%d-%H%M}.html"
        since = last.succeeded_at or last.began_at
        period = ["--start", format_instant(since), "--end", format_instant(claimed.began_at)]
        return ["report", path, *period, "--out", str(page)]

    def _start(self, arguments: list[str]) -> "subprocess.Popen[str]":
        """Start a command at low priority, with the same code as this process has."""
        import_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        process = self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gateway", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=self._site.folder,
            env=os.environ | {"PYTHONPATH": import_path, "PYTHONUTF8": "1"},
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
            creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
        )
        if hasattr(os, "setpriority"):
            with contextlib.suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
        # A stop may have come while there was no process yet to kill.
        if self._is_stopping:
            process.kill()
        return process


def _key(task: Task) -> str:
    """Return what a task is known by, which outlasts a reordering of the site file."""
    return hashlib.sha256(repr((task.cron, task.do, task.file, task.folder)).encode()).hexdigest()
