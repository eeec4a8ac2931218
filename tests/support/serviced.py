"""Plants that have services, and what is best for them, worked out with none of the product."""

import itertools
import math

import numpy as np

from tests.support import pumps
from tests.support.plants import make

HOUR = 3600.0

OVERHAUL = {"on": "big", "duration": 7200, "cost": 20, "every": {"run_hours": 20}}

# A catalyst bed whose activity shows only in a noisy concentration, and dies faster when hot.
BED = {
    "name": "bed",
    "time_unit": "h",
    "parameters": {"decay": 0.01},
    "states": {
        "C": {
            "rate": "feed * (1 - C) - 2 * activity * heat * C",
            "initial": 0.3,
            "min": 0,
            "max": 0.5,
            "noise": 0.002,
        },
        "activity": {"rate": "-decay * heat^2 * activity", "initial": 1, "measured": False},
    },
    "inputs": {
        "feed": {"min": 0, "max": 2, "initial": 1, "offline": 0},
        "heat": {"min": 0, "max": 1.5, "initial": 1, "offline": 0},
    },
    "equipment": {"bed": {"takes": ["feed", "heat"]}},
    "service": {
        "reload": {"on": "bed", "duration": 14400, "cost": 60, "restores": {"activity": 1}}
    },
    "economics": {"profit": "20 * activity * heat * C - 2 * feed - heat"},
    "control": {"period": 3600, "horizon": 8},
}

_PUMP = {"values": [0, 1], "offline": 0, "start_cost": 2}
# The pressure needs one of two like pumps nearly all the time.
TWINS = {
    "name": "twins",
    "time_unit": "h",
    "states": {"p": {"rate": "(5 * (a + b) - p) / 4", "initial": 5, "min": 4, "max": 9}},
    "inputs": {"a": _PUMP | {"initial": 1}, "b": _PUMP | {"initial": 0}},
    "service": {name: {"on": name, "duration": 3600, "every": {"run_hours": 30}} for name in "ab"},
    "economics": {"profit": "-a - b"},
    "control": {"period": 3600, "horizon": 6},
}


def serviced_pumps():
    return make("pumps", {"service.overhaul": OVERHAUL})


def hidden_fouling(changes=None):
    """The exchanger, with its fouling seen only in a noisy duty, and its rate a parameter."""
    hidden = {
        "parameters.rate": 0.0015,
        "states.fouling.rate": "rate * flow",
        "states.fouling.measured": False,
        "outputs.duty": {"value": "flow * (1 - fouling)", "noise": 0.003},
    }
    return make("exchanger", hidden | (changes or {}))


def exchanger_profit(hours, rate=0.0015, cost=500):
    """The mean profit at full flow, if it is cleaned after every so many hours."""
    return (90 * hours - 50 * rate * hours**2 - cost) / (hours + 6)


def best_exchanger_interval(rate=0.0015, cost=500):
    """Where the derivative of `exchanger_profit` vanishes."""
    return math.sqrt(36 + (540 + cost) / (50 * rate)) - 6


def run_hours_between_services(run, name, service):
    """The true run hours of an input up to each start of a service, and then up to the end."""
    title = run.plant.services[service].title
    starts = sorted(each.start for each in run.scenario.outages if each.actuator == title)
    seconds = np.array([period.seconds for period in run.periods])
    is_running = np.array([period.inputs[run.plant.actuator_index(name)] for period in run.periods])
    interval = np.searchsorted(starts, seconds.cumsum() - seconds / 2)
    return np.bincount(interval, seconds * (is_running > 0), len(starts) + 1) / HOUR


def least_cost_with_overhauls(periods, final_level, final_run_hours):
    """The pumps' exact optimum, over their switching and the overhauls, by dynamic programming.

    It has to end no emptier, and no nearer to the next overhaul, than is given. As in
    `pumps.least_cost`, the level is in 1/600 m. The meter and the work that is left are in periods.
    """
    most, length = 2 * OVERHAUL["every"]["run_hours"], OVERHAUL["duration"] // 1800
    costs = {(1800, (1, 0), (False, False), 0, 0): 0.0}
    rows = [hour for hour in pumps.tariff() for _ in range(2)][:periods]
    for row in rows:
        later = {}
        for ((level, were, turned, meter, work), cost), now, begins in itertools.product(
            costs.items(), itertools.product((0, 1), repeat=2), (False, True)
        ):
            turns = (were[0] != now[0], were[1] != now[1])
            after = level + now[0] * pumps.FLOWS[0] + now[1] * pumps.FLOWS[1] - round(row["demand"])
            is_out = begins or work > 0
            if (is_out and now[0]) or (begins and (work or not meter)) or meter + now[0] > most:
                continue
            if not 600 <= after <= 3000 or any(map(min, turns, turned)):
                continue
            running = row["price"] * (now[0] * pumps.POWERS[0] + now[1] * pumps.POWERS[1]) / 2
            starts = sum(c * a * b for c, a, b in zip(pumps.START_COSTS, now, turns, strict=True))
            left = length - 1 if begins else max(work - 1, 0)
            key = after, now, turns, 0 if is_out else meter + now[0], left
            total = cost + running + starts + begins * OVERHAUL["cost"]
            later[key] = min(later.get(key, math.inf), total)
        costs = later
    return min(
        cost
        for (level, _, _, meter, _), cost in costs.items()
        if level >= 600 * final_level - 1e-3 and meter <= 2 * final_run_hours + 1e-3
    )
