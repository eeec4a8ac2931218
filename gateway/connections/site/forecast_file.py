"""A forecast in a table: a time, and a column for each disturbance that changes."""

from collections.abc import Callable
from pathlib import Path

from gateway.base.csvfile import Row, read_table
from gateway.base.errors import BadInputError, located
from gateway.base.instants import parse_instant
from gateway.connections.site.site import Site
from gateway.model import Plant

Series = dict[int, dict[float, float]]
"""By a disturbance's index and then by time."""


def read_series(path: Path, plant: Plant, time_of: Callable[[Row], float]) -> Series:
    """An empty cell leaves its disturbance as it was."""
    names, times, series = plant.disturbances.names, set(), Series()
    for row in read_table(path, ("time",), names):
        if (time := time_of(row)) in times:
            raise BadInputError(f"{row.place}: an earlier line has the same time. Remove one.")
        times.add(time)
        for index, name in enumerate(names):
            if row.cells.get(name):
                series.setdefault(index, {})[time] = row.number(name)
    if not times:
        raise BadInputError(f"{path}: has no rows under its header.")
    if not series:
        wanted = f"Head a column with one of: {', '.join(names)}." if names else "It has none."
        raise BadInputError(f"{path}: has no value for a disturbance of this plant. {wanted}")
    return series


def read_site_series(path: Path, site: Site) -> Series:
    def instant(row: Row) -> float:
        with located(row.place):
            return parse_instant(row.cells["time"], site.file.timezone).timestamp()

    return read_series(path, site.plant, instant)
