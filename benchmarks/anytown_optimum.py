"""The cheapest day of Anytown with no model error, by dynamic programming on EPANET's hydraulics.

EPANET's flows and pressures are tabulated by the tanks' levels, and followed on its own half-hour
steps. Unlike the published optimum, a day has to keep the pressures at the end of each hour too.
The pumps share their nine starts freely. It has no code in common with the controller's search.
"""

import os
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

from benchmarks.epanet import SPEED_PATTERN
from gateway.model import Array

_DEMAND = np.repeat([0.7, 0.6, 1.2, 1.3, 1.2, 1.0, 0.9, 0.7], 3)
_PRICE = np.repeat([0.1814, 0.3528, 0.8097, 0.1814], [7, 10, 4, 3])
_AREA = np.pi / 4 * 21.55**2
_START = 66.93
_LOWEST = 66.53
_HIGHEST = 71.53
_LEAST_PRESSURES = np.array([42, 51, 30])
_MOST_STARTS = 9
_AXES = np.linspace(66.4, 71.6, 3), np.linspace(-2.6, 1, 19), np.linspace(-1, 1, 11)
"""The first tank's level, and how far each other tank is above the one before, in metres."""
_CELL = 0.08
"""The metres within which two schedules' levels count as the same."""
_WORTH = 30.0
"""The dollars at which a metre in one tank is valued when two such schedules are compared."""

Tables = dict[tuple[float, int], RegularGridInterpolator]


def tabulated(path: Path) -> Tables:
    """Return, by demand and pumps running, the tanks' rises an hour, the pressures and the kW."""
    epanet = ENepanet()
    epanet.ENopen(str(path), os.devnull, "")
    tanks = [epanet.ENgetnodeindex(each) for each in ("65", "165", "265")]
    nodes = [epanet.ENgetnodeindex(each) for each in ("55", "90", "170")]
    pumps = [epanet.ENgetlinkindex(each) for each in ("111", "222", "333")]
    for pump in pumps:
        epanet.ENsetlinkvalue(pump, SPEED_PATTERN, 0)
    for tank in tanks:
        epanet.ENsetnodevalue(tank, EN.MAXLEVEL, 80)
        epanet.ENsetnodevalue(tank, EN.MINLEVEL, 60)
    epanet.ENopenH()

    def solved(levels: Array, running: int) -> list[float]:
        for tank, level in zip(tanks, levels, strict=True):
            epanet.ENsetnodevalue(tank, EN.TANKLEVEL, level)
        epanet.ENinitH(0)
        for place, pump in enumerate(pumps):
            epanet.ENsetlinkvalue(pump, EN.STATUS, float(place < running))
        epanet.ENrunH()
        return [
            *(epanet.ENgetnodevalue(tank, EN.DEMAND) / _AREA for tank in tanks),
            *(epanet.ENgetnodevalue(node, EN.PRESSURE) for node in nodes),
            sum(epanet.ENgetlinkvalue(pump, EN.ENERGY) for pump in pumps),
        ]

    levels = np.stack(np.meshgrid(*_AXES, indexing="ij"), axis=-1).cumsum(axis=-1)
    tables = {}
    for demand, hour in zip(*np.unique(_DEMAND, return_index=True), strict=True):
        epanet.ENsettimeparam(EN.PATTERNSTART, int(hour) * 3600)
        for running in range(len(pumps) + 1):
            values = np.apply_along_axis(solved, -1, levels, running)
            tables[demand, running] = RegularGridInterpolator(_AXES, values, bounds_error=False)
    epanet.ENclose()
    return tables


def cheapest_day(tables: Tables, margin: float) -> float:
    """Return the cost of the best day found that keeps so many metres inside every limit."""
    # A row is a schedule so far: its three levels, the pumps running, its starts and its cost.
    rows = np.array([[_START, _START, _START, 0, 0, 0]])
    for hour in range(24):
        rows = np.vstack([_an_hour_on(tables, rows, hour, count, margin) for count in range(4)])
        rows = rows[np.argsort(rows[:, -1] - _WORTH * rows[:, :3].sum(axis=1))]
        cells = np.column_stack([(rows[:, :3] / _CELL).round(), rows[:, 3:5]])
        rows = rows[np.unique(cells, axis=0, return_index=True)[1]]
    return float(rows[(rows[:, :3] >= _START).all(axis=1), -1].min())


def _an_hour_on(tables: Tables, rows: Array, hour: int, running: int, margin: float) -> Array:
    """Return those schedules that keep the limits for one more hour with so many pumps."""
    levels, cost = rows[:, :3], rows[:, -1]
    starts = rows[:, 4] + np.maximum(running - rows[:, 3], 0)
    is_kept = starts <= _MOST_STARTS
    for hours in (0.5, 0.5, 0.0):
        values = tables[_DEMAND[hour], running](np.diff(levels, prepend=0))
        is_kept &= (values[:, 3:6] >= _LEAST_PRESSURES + margin).all(axis=1)
        is_kept &= ((_LOWEST + margin < levels) & (levels < _HIGHEST - margin)).all(axis=1)
        levels = levels + hours * values[:, :3]
        cost = cost + hours * _PRICE[hour] * values[:, 6]
    return np.column_stack([levels, np.full(len(rows), running), starts, cost])[is_kept]
