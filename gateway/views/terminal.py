"""What goes where: results to standard output; logs and progress to standard error."""

import contextlib
import io
import json
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from gateway.base.errors import UnsafeError
from gateway.base.instants import format_duration
from gateway.base.log_lines import LineFormatter, one_line
from gateway.maintenance.onlooker import Answer, Onlooker, watched_by

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 1.0
"""How long a command may work before it has to say what it is doing."""
_PLAIN_PROGRESS_SECONDS = 2.0
_GLANCE_SECONDS = 0.1
"""The time between two looks at the news of some work."""
_UNWRAPPED = 1000


class _Handler(logging.Handler):
    """Looks standard error up for each line, since a progress bar replaces it while it shows."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        # JSON has escapes of its own.
        self.setFormatter(logging.Formatter() if as_json else LineFormatter())

    def emit(self, record: logging.LogRecord) -> None:
        instant, message = datetime.fromtimestamp(record.created, UTC), self.format(record)
        level = (
            "alarm"
            if hasattr(record, "kind") and record.levelno >= logging.ERROR
            else record.levelname.lower()
        )
        if self._as_json:
            line = json.dumps(
                {
                    "time": instant.isoformat(),
                    "level": level,
                    "kind": getattr(record, "kind", "log"),
                    "message": message,
                }
            )
        else:
            line = (
                f"{instant.astimezone():%H:%M:%S} "
                f"{'' if level == 'info' else f'{level}: '}{message}"
            )
        # A full disk or a closed pipe must not stop control.
        with contextlib.suppress(OSError, ValueError):
            print(line, file=sys.stderr, flush=True)


def tolerate_any_text() -> None:
    """Redirected on Windows, output has a code page. What that lacks is written like \\u0394."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def set_up_logging(*, as_json: bool = False) -> None:
    logging.basicConfig(level=logging.ERROR, handlers=[_Handler(as_json)], force=True)
    for ours in ("gateway", "plant_sim"):
        logging.getLogger(ours).setLevel(logging.INFO)
    # We report their failures in our own words. Theirs carry tracebacks, and may quote a login.
    for library in ("asyncua", "pymodbus", "sqlalchemy", "psycopg"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, default=str))


def describe_verdict(summary: dict[str, Any], money: str = "") -> str:
    words = ["Safe." if summary["safe"] else "AT RISK.", summary["reason"], summary["remedy"]]
    if summary["lead_time"]:
        words.append(f"Preparation starts {format_duration(summary['lead_time'])} ahead.")
    if summary["expected_cost"] is not None:
        words.append(describe_cost(summary["expected_cost"], money))
    return " ".join(filter(None, words))


def describe_cost(cost: float, money: str) -> str:
    return f"Expected cost: {cost:.4g} {money}".rstrip() + "."


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells are plain text, never markup, and are not cut short."""
    table = Table(box=None, show_header=bool(header), pad_edge=False)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    width = None if sys.stdout.isatty() else _UNWRAPPED
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextlib.contextmanager
def progress(total: float | None, first: str) -> Iterator[Callable[[float, str], None]]:
    """A bar on a terminal, and elsewhere a line every few seconds. The `total` may be unknown."""
    console = Console(stderr=True)
    columns = (
        BarColumn(20),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(first, total=total)
        next_line = time.monotonic() + _PATIENCE_SECONDS

        def show(done: float, doing: str) -> None:
            nonlocal next_line
            bar.update(task, completed=done, description=doing)
            if bar.disable and time.monotonic() > next_line:
                next_line = time.monotonic() + _PLAIN_PROGRESS_SECONDS
                share = f"{done / total:4.0%} " if total else ""
                print(f"{share}{one_line(doing)}", file=sys.stderr, flush=True)

        yield show


@contextlib.contextmanager
def looking_on() -> Iterator[None]:
    """Show the progress of the verdicts in a `with` block, and let Ctrl-C stop them.

    If the work is slow, its yes or no is shown as soon as there is one.
    """
    onlooker = Onlooker()
    is_over = threading.Event()
    teller = threading.Thread(target=_tell_news, args=(onlooker, is_over), daemon=True)
    teller.start()
    try:
        with watched_by(onlooker), _stopping_on_interrupt(onlooker):
            yield
    finally:
        is_over.set()
        teller.join()


def _tell_news(onlooker: Onlooker, is_over: threading.Event) -> None:
    patient_until = time.monotonic() + _PATIENCE_SECONDS
    told = None
    with contextlib.suppress(OSError, ValueError), progress(None, onlooker.progress) as show:
        while not (is_over.wait(_GLANCE_SECONDS) or onlooker.wants_to_stop):
            answer = onlooker.answer
            is_news = answer != told and not (told and told.safe)
            if answer and is_news and time.monotonic() > patient_until:
                print(_describe_answer(answer, told), file=sys.stderr, flush=True)
                told = answer
            show(0, onlooker.progress)
    if not is_over.wait(_PATIENCE_SECONDS):
        log.warning("Stopping after this solve. Another Ctrl-C ends the command at once.")


def _describe_answer(answer: Answer, told: Answer | None) -> str:
    """Return what is new in an answer. The grounds for a yes are left to the command's result."""
    if answer.safe:
        return "The window is safe."
    if told and not told.safe:
        return one_line(answer.reason)
    return one_line(f"The window was not found safe. {answer.reason}".strip())


@contextlib.contextmanager
def _stopping_on_interrupt(onlooker: Onlooker) -> Iterator[None]:
    """Have a first Ctrl-C ask the work to stop, and a second end the process."""

    def ask_to_stop(*_: object) -> None:
        onlooker.wants_to_stop = True
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, ask_to_stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextlib.contextmanager
def refusals_as_json(wanted: bool) -> Iterator[None]:
    try:
        yield
    except UnsafeError as error:
        if wanted:
            print_json(error.details)
        raise


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else "".join(c if c.isprintable() else " " for c in str(value))
