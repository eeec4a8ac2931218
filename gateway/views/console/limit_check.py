"""What an operator should know before a limit is changed.

The check is of steady states only. It is quick, and finds a limit that cannot be kept for long.
"""

from collections.abc import Iterator

from gateway.control.design.steady import SteadyStateFinder
from gateway.cycle.snapshot import Snapshot
from gateway.maintenance.verdicts.sighting import Sighting
from gateway.model import Configuration, Limit, Limits, Plant


def objections(plant: Plant, snapshot: Snapshot | None, typed: Limits, new: Limit) -> list[str]:
    """Say why the `new` limit could not be kept, in the place of its variable's `typed` one."""
    cycle = snapshot.cycle if snapshot else None
    seen = (cycle and Sighting.from_record(plant, cycle)) or Sighting.of_nothing(plant)
    lasting = (*seen.backups, *seen.limits)
    others = tuple(each for each in typed if each.name != new.name)
    before, after = (
        SteadyStateFinder(plant.narrowed(limits).under(seen.disturbances), seen.disturbances)
        for limits in ((*lasting, *typed), (*lasting, *others, new))
    )
    found = list(_of_the_present_value(plant, seen, new)) if cycle else []
    for configuration, when in _configurations(plant, snapshot, seen).items():
        # A plant that lives on its stock has no steady state under either limit.
        if after.best(configuration) is None and before.best(configuration):
            found.append(
                f"This limit cannot be kept {when}: no steady operation was found within it "
                "and the other limits."
            )
            break
    return found


def _of_the_present_value(plant: Plant, seen: Sighting, new: Limit) -> Iterator[str]:
    value = (plant.shown(seen.state) | plant.inputs.named(seen.positions))[new.name]
    if new.lower <= value <= new.upper:
        return
    spec = (plant.file.process_variables | plant.file.inputs)[new.name]
    now = f"{value:.4g} {spec.unit}".rstrip()
    yield f"{new.name} is {now} now, which is beyond this limit. The plant will be moved at once."


def _configurations(
    plant: Plant, snapshot: Snapshot | None, seen: Sighting
) -> dict[Configuration, str]:
    """Return what is out now, and then what the next windows take out, each with its words."""
    positions = plant.inputs.named(seen.positions)
    out = snapshot.cycle.configuration if snapshot and snapshot.cycle else []
    present = Configuration.of({name: positions[name] for name in out if name in positions})
    found = {present: f"with {present}" if present.rests else "under the present loads"}
    for window, verdict in snapshot.windows if snapshot else ():
        parts = (verdict.parts or (verdict.outage,)) if verdict else ()
        rests = {
            e.actuator: e.rest for e in parts if e.actuator in positions and e.rest is not None
        }
        when = f"during window {window.id}, without {window.outage.actuator}"
        found.setdefault(present.adding(rests), when)
    return found
