"""The bundled pumps' tariff, and their exact schedule by dynamic programming."""

import csv
import itertools

from gateway.base.bundled import bundled_folder
from plant_sim.script import Change

FORECAST = bundled_folder("config") / "pumps.csv"
FLOWS, POWERS, START_COSTS = (120, 80), (45, 34), (1.5, 1)


def tariff():
    with FORECAST.open(newline="") as file:
        return [{key: float(text) for key, text in row.items()} for row in csv.DictReader(file)]


def changes():
    return [
        Change(name, row["time"], row[name]) for row in tariff() for name in ("demand", "price")
    ]


def least_cost(periods, final_level, big_is_out=()):
    """The level is counted in 1/600 m. Each pump is on or off, and may have only just turned."""
    costs = {(1800, (1, 0), (False, False)): 0.0}
    for period, row in enumerate(hour for hour in tariff() for _ in range(2)):
        if period == periods:
            break
        later = {}
        for ((level, were, turned), cost), now in itertools.product(
            costs.items(), itertools.product((0,) if period in big_is_out else (0, 1), (0, 1))
        ):
            turns = tuple(a != b for a, b in zip(were, now, strict=True))
            after = level + now[0] * FLOWS[0] + now[1] * FLOWS[1] - round(row["demand"])
            if 600 <= after <= 3000 and not any(map(min, turns, turned)):
                running = row["price"] * (now[0] * POWERS[0] + now[1] * POWERS[1]) / 2
                starts = sum(
                    c * on * turn for c, on, turn in zip(START_COSTS, now, turns, strict=True)
                )
                key = after, now, turns
                later[key] = min(later.get(key, float("inf")), cost + running + starts)
        costs = later
    return min(cost for (level, *_), cost in costs.items() if level >= 600 * final_level - 1e-3)
