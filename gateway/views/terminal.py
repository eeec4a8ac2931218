"""What goes where: results to standard output; logs and progress to standard error."""

import contextlib
import io
import json
import logging
import sys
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

_PLAIN_PROGRESS_SECONDS = 2.0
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
        task, last_line = bar.add_task(first, total=total), time.monotonic()

        def show(done: float, doing: str) -> None:
            nonlocal last_line
            bar.update(task, completed=done, description=doing)
            if bar.disable and time.monotonic() - last_line > _PLAIN_PROGRESS_SECONDS:
                last_line = time.monotonic()
                share = f"{done / total:4.0%} " if total else ""
                print(f"{share}{one_line(doing)}", file=sys.stderr, flush=True)

        yield show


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
