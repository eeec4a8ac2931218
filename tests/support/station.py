"""A tank that is filled by on-off pumps in whole metres, so that every schedule can be tried."""

import functools

import numpy as np

from tests.support.plants import make

HOUR = 3600
DEMAND = [1] * 6 + [2] * 6
PRICES = [1] * 3 + [3] * 9
"""Both repeat every twelve hours."""
PUMP = {"values": [0, 1], "initial": 0, "offline": 0}


def pattern(values):
    return {"daily": {f"{hour:02}:00": values[hour % 12] for hour in range(24)}}


def station(changes=None, pumps=("a", "b", "c"), **duty):
    """Each pump lifts the level by a metre an hour, which has room from 0 to 8 metres."""
    level = {"rate": "n - demand", "initial": 0, "min": -0.3, "max": 8.3}
    data = {
        "name": "station",
        "time_unit": "h",
        "expressions": {"n": " + ".join(pumps)},
        "states": {"level": level},
        "inputs": dict.fromkeys(pumps, PUMP | duty),
        "disturbances": {"demand": pattern(DEMAND), "price": pattern(PRICES)},
        "economics": {"profit": "-price * n"},
        "control": {"period": HOUR, "horizon": 12, "overrun": 0, "ready_margin": 60},
    }
    return make(data, changes)


def least_cost(hours, final_level, most=lambda hour: 3):
    """Return the least cost of the energy, with at most so many pumps running in each hour."""

    @functools.cache
    def from_here(hour, level):
        if not 0 <= level <= 8:
            return np.inf
        if hour == hours:
            return 0 if level >= final_level - 1e-3 else np.inf
        demand, price = DEMAND[hour % 12], PRICES[hour % 12]
        counts = range(most(hour) + 1)
        return min(price * n + from_here(hour + 1, level + n - demand) for n in counts)

    return from_here(0, 0)
