"""How like machines share their run hours.

An even share would bring a duty and its standby due on the same day. So they are kept evenly
*staggered*: with n machines, each is 1/n of an interval ahead of the next. Once they are, they run
alike, and their services take turns.
"""

from collections.abc import Mapping

from gateway.model import Plant
from gateway.model.meter import Meter
from gateway.model.running import like_machines

_DEAD_BAND = 0.1
"""The share of an interval by which a machine may get ahead of its place. Each change-over takes a
start, and this allows about five in an interval."""


def machines_to_spare(plant: Plant, meters: Mapping[str, Meter]) -> tuple[str, ...]:
    """Return the machines that are ahead of their place in the stagger, by more than another."""
    spared = []
    for group in like_machines(plant):
        used = {name: _share_used(plant, meters, name) for name in group}
        in_order = sorted(group, key=lambda name: -used[name])
        leads = {name: used[name] + place / len(group) for place, name in enumerate(in_order)}
        spared += [name for name in group if leads[name] > min(leads.values()) + _DEAD_BAND]
    return tuple(spared)


def _share_used(plant: Plant, meters: Mapping[str, Meter], machine: str) -> float:
    """Return the share that has gone of the run hours between a machine's rarest services.

    Its overhaul is what must not meet its standby's. A weekly greasing may.
    """
    services = plant.services.values()
    own = (each for each in services if machine in each.inputs and "run_hours" in each.every)
    service = max(own, key=lambda each: each.every["run_hours"])
    return meters[service.name].likely_use.run_hours / service.every["run_hours"]
