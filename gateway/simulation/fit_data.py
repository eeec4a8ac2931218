"""The record that a fit needs, from the history or from a table."""

import logging
from collections import deque
from collections.abc import Iterable, Mapping
from datetime import tzinfo
from pathlib import Path
from statistics import median

import numpy as np

from gateway.base.csvfile import Layout, Row, read_table
from gateway.base.date_order import Timing
from gateway.base.errors import BadInputError, located
from gateway.base.instants import localize
from gateway.base.notation import DAY_NUMBERS
from gateway.base.numerals import is_number
from gateway.connections.historian.states import STATE_WORDS
from gateway.connections.store.records import Cycle
from gateway.control.estimation.stretches import Record
from gateway.model import Array, Plant
from gateway.views.cycles_csv import cycle_rows

log = logging.getLogger(__name__)

MOST_ROWS = 5000
_UNKNOWN = {"", "nan", "na", "n/a", "#n/a", "null", "bad"}

Sample = tuple[float, Mapping[str, float | None]]


def from_cycles(plant: Plant, cycles: Iterable[Cycle]) -> Record:
    return _record(
        plant, ((each.time.timestamp(), each.measurements | each.actual) for each in cycles)
    )


def from_table(plant: Plant, path: Path, zone: tzinfo) -> Record:
    """An empty cell is unknown. So is a state that our own export marks as estimated."""
    required = ("time", *plant.inputs.names, *plant.disturbances.names)
    exported = map(str, next(cycle_rows(plant, (), str)))
    optional = [name for name in exported if name not in required]
    groups = plant.states, plant.inputs, plant.disturbances
    units = {name: unit for g in groups for name, unit in zip(g.names, g.units, strict=True)}
    rows = read_table(path, required, optional, layout=Layout(timing=Timing.RECORD, units=units))
    variables = (*required[1:], *plant.visible.names)

    def sample(row: Row) -> Sample:
        unseen = row.cells.get("cycle.estimated", "").split()
        given = (name for name in variables if row.cells.get(name, "").casefold() not in _UNKNOWN)
        return _time(row, zone), {name: _value(row, name) for name in given if name not in unseen}

    record = _record(plant, sorted(map(sample, rows), key=lambda each: each[0]))
    if _are_day_numbers(record.times, plant.period):
        raise BadInputError(
            f"{path}: time looks like a spreadsheet's day numbers. "
            "Format that column as dates, or give seconds."
        )
    return record


def _are_day_numbers(times: Array, period: float) -> bool:
    """Taken for seconds, they would be a hundred rows or more in each period."""
    low, high = DAY_NUMBERS
    return len(times) > 1 and low < times[0] < high and median(np.diff(times)) < period / 100


def _value(row: Row, name: str) -> float:
    """A number, or the one for which a word such as ON stands."""
    word = row.cells[name].casefold()
    return STATE_WORDS[word] if word in STATE_WORDS else row.number(name)


def _time(row: Row, zone: tzinfo) -> float:
    """Seconds, or an instant."""
    if is_number(row.cells["time"]):
        return row.seconds("time")
    local = row.local("time", zone)
    with located(row.place):
        return localize(*local).timestamp()


def _record(plant: Plant, samples: Iterable[Sample]) -> Record:
    latest = deque(samples, maxlen=MOST_ROWS + 1)
    if len(latest) > MOST_ROWS:
        latest.popleft()
        log.warning("Only the last %d rows are used.", MOST_ROWS)
    # Two gateways on one database may both have recorded an instant.
    by_time = dict(latest)

    def columns(names: tuple[str, ...]) -> Array:
        table = [[values.get(name) for name in names] for values in by_time.values()]
        return np.array(table, dtype=float).reshape(len(by_time), len(names))

    groups = plant.states, plant.inputs, plant.disturbances
    record = Record(np.array(list(by_time)), *(columns(group.names) for group in groups))
    for name, spec in plant.file.outputs.items():
        if spec.is_analysed:
            _put_back(record.times, record.states[:, plant.states.names.index(name)], spec.delay)
    return record


def _put_back(times: Array, shown: Array, delay: float) -> None:
    """Leave each of an analyser's results only in the row at which its sample was taken."""
    is_new = np.isfinite(shown) & (shown != np.roll(shown, 1)) & (times - delay > times[:1])
    rows = np.interp(times[is_new] - delay, times, np.arange(len(times))).round().astype(int)
    results, shown[:] = shown[is_new], np.nan
    shown[rows] = results
