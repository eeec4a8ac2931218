"""The situations that a what-if run goes through."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gateway.control.cache.library import Library
from gateway.model import Configuration, Outage, Plant, Situation


def as_booked(
    plant: Plant, situation: Situation, outages: Sequence[Outage], overdue: Collection[Outage] = ()
) -> Situation:
    """With each actuator out exactly for its window, apart from any that do not come back."""
    unfinished = tuple(each for each in outages if each.end > situation.time or each in overdue)
    out = frozenset(each.actuator for each in unfinished if each.start <= situation.time)
    positions = situation.positions.copy()
    for name in out.intersection(plant.inputs.names):
        if (offline := plant.file.inputs[name].offline) is not None:
            positions[plant.actuator_index(name)] = offline
    disturbances = plant.equipment.switched(situation.disturbances, out)
    return replace(
        situation, disturbances=disturbances, positions=positions, out=out, outages=unfinished
    )


def later(situation: Situation, time: float) -> Situation:
    """At another time, with the disturbances that are forecast for then."""
    disturbances = situation.disturbances
    if forecast := situation.forecast:
        disturbances = forecast.expected(situation.time, disturbances, np.array([time]))[0]
    return replace(situation, time=time, disturbances=disturbances)


def settled_at(library: Library, present: Situation | None, time: float) -> Situation:
    """The plant in normal operation. Given the `present`, it is under that one's forecast."""
    best, conditions = library.normal.best, library.conditions
    settled = Situation(time, best.states, conditions.vector, best.inputs, limits=conditions.limits)
    if present is None:
        return settled
    return later(replace(settled, time=present.time, forecast=present.forecast), time)


def shifted(outages: Sequence[Outage], seconds: float) -> tuple[Outage, ...]:
    """Rounded, so that a group which recurs has the same shape each time."""
    return tuple(
        replace(
            each,
            start=round(each.start + seconds, 3),
            end=round(each.end + seconds, 3),
            reserve=each.reserve and round(each.reserve, 3),
        )
        for each in outages
    )


def together(outages: Sequence[Outage]) -> Configuration:
    """The configuration with all these out. An actuator's first outage says where it rests."""
    return Configuration.of(
        {outage.actuator: outage.rest for outage in reversed(outages) if outage.rest is not None}
    )


def acting_parts(plant: Plant, outage: Outage) -> list[Outage]:
    """A booking as the controller is told of it: one outage for each input and switch."""
    return [
        Outage(name, outage.start, outage.end) for name in plant.equipment.acting(outage.actuator)
    ]


def configurations_of(outages: Sequence[Outage]) -> Iterator[Configuration]:
    """Every set of actuators that is out at once, or would be if a repair ran a moment late."""
    for outage in outages:
        yield together([each for each in outages if each.start <= outage.start <= each.end])
        yield together([each for each in outages if each.start <= outage.end < each.end])
