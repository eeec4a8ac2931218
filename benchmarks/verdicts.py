"""a verdict on a window of an hour, and on one of a week"""

import time

from gateway.control.design.conditions import Conditions
from gateway.maintenance.planner import Planner
from gateway.model import Outage, Plant, load_plant

_HOUR, _WEEK = 3600.0, 7 * 86400.0


def main() -> None:
    for name, actuator in (("reactor", "cooler"), ("benzene", "Q1"), ("column", "reflux")):
        plant = load_plant(name)
        rounds = [
            [_seconds(plant, actuator, length) for length in (_HOUR, _WEEK)] for _ in range(3)
        ]
        hour, week = map(min, zip(*rounds, strict=True))
        print(f"{name}: {hour:.2f} s and {week:.2f} s, {week / hour:.1f} times")


def _seconds(plant: Plant, actuator: str, length: float) -> float:
    """By a planner that has rehearsed nothing yet."""
    planner, conditions = Planner(plant.file), Conditions.nominal(plant)
    present, began = planner.settled(0.0, conditions), time.perf_counter()
    assert planner.verdict(Outage(actuator, _WEEK, _WEEK + length), [], present, conditions).safe
    return time.perf_counter() - began
