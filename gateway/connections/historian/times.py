"""A column of times. The order of day and month is settled by the whole column."""

import contextlib
import re
from collections.abc import Sequence
from datetime import datetime, tzinfo

import numpy as np

from gateway.base.dates import DateOrder, time_of_day
from gateway.base.errors import BadInputError
from gateway.base.instants import (
    SECONDS_PER_UNIT,
    ClockChange,
    localize,
    parse_duration,
    parse_local,
)
from gateway.connections.historian.values import is_number, number
from gateway.model import Array, vector

_DAY = 86400.0
_DAY_NUMBERS = 25_000, 75_000
_MILLISECONDS = 1e11
_HOUR = 3600.0
_ORDERS = DateOrder.DMY, DateOrder.MDY, DateOrder.YMD


def is_time(text: str, zone: tzinfo) -> bool:
    return is_number(text) or _elapsed(text) is not None or is_date(text, zone)


def is_date(text: str, zone: tzinfo) -> bool:
    for order in () if is_number(text) and text.count(".") != 2 else _ORDERS:
        with contextlib.suppress(BadInputError):
            return bool(parse_local(text, zone, order))
    return False


def seconds_of(cells: Sequence[str], title: str, mark: str, zone: tzinfo) -> Array:
    """From any origin. Each cell has passed `is_time`."""
    if is_date(cells[0], zone):
        return _dates(cells, zone)
    if is_number(cells[0]):
        return _numbers(vector([number(each, mark) for each in cells]), title)
    times = vector([_elapsed(each) for each in cells])
    return times - _DAY * np.round(np.diff(times, prepend=times[0]) / _DAY).cumsum()


def _elapsed(text: str) -> float | None:
    if (clock := time_of_day(text)) is not None:
        return clock.total_seconds()
    with contextlib.suppress(BadInputError):
        return parse_duration(text) if ":" in text else None
    return None


def _numbers(values: Array, title: str) -> Array:
    """In the unit that the title names, or else seconds, or a spreadsheet's days."""
    words = re.findall("[a-z]+", title.lower())
    if unit := next(filter(None, map({**SECONDS_PER_UNIT, "ms": 1e-3}.get, words)), None):
        return values * unit
    low, high = _DAY_NUMBERS
    if (
        low < np.nanmin(values) <= np.nanmax(values) < high
        and np.nanmedian(np.abs(np.diff(values))) < 0.05
    ):
        return np.round(values * _DAY, 1)
    return values / 1000 if np.nanmin(values) > _MILLISECONDS else values


def _dates(cells: Sequence[str], zone: tzinfo) -> Array:
    """Of the orders that can read them all, the one that spreads them least."""
    readings: list[Array] = []
    for order in _ORDERS:
        try:
            shown = {text: parse_local(text, zone, order) for text in dict.fromkeys(cells)}
        except BadInputError as error:
            trouble = error
            continue
        readings.append(_in_turn([shown[text] for text in cells]))
        if re.match(r"\d{4}", cells[0]):
            break
    if not readings:
        raise trouble
    return min(readings, key=lambda times: float(np.ptp(times)))


def _in_turn(shown: Sequence[tuple[datetime, tzinfo]]) -> Array:
    """An hour that the clocks repeat is told apart by the order of the rows."""
    early, late = (
        vector([localize(*each, which).timestamp() for each in shown]) for which in ClockChange
    )
    direction = (
        1 if np.count_nonzero(np.diff(early) > 0) >= np.count_nonzero(np.diff(early) < 0) else -1
    )
    times = early[::direction].copy()
    for row in np.flatnonzero((late != early)[::direction]):
        if row and times[row] <= times[row - 1]:
            times[row] = late[::direction][row]
    steps = np.diff(times)
    usual = np.median(steps) if len(steps) else 0.0
    back = steps[steps < 0]
    if 0 < usual < _HOUR and len(back) == 1 and abs(back[0] - usual + _HOUR) <= usual:
        raise BadInputError("its times go back by an hour, as the clocks do. Give --timezone.")
    return times[::direction]
