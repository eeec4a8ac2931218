"""A what-if as the console asks it and is answered. `gateway/simulation/from_now.py` works it out.

Times are seconds on the plant's clock.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gateway.base.errors import BadInputError, suggest
from gateway.connections.site.site import Site
from gateway.model import Limits, Outage, Plant


@dataclass(frozen=True)
class Supposition:
    """What is to be different from the present course, and for how long both are followed."""

    duration: float
    limits: Limits = ()
    """New limits, which may be wider than the plant file's. An infinite side stays as it is."""
    parameters: Mapping[str, float] = field(default_factory=dict)
    changes: Sequence[tuple[str, float, float]] = ()
    """Each is a disturbance's name, the time at which it steps, and its value from then on."""
    outages: Sequence[Outage] = ()


@dataclass(frozen=True)
class Course:
    """One simulated run from now."""

    summary: dict[str, Any]
    """As `lempc simulate --json` gives it, with times in seconds from the start."""
    earned: float
    times: list[float]
    values: dict[str, list[float | None]]
    """By variable, and for `profit`, the value at each of the `times`."""
    limits: dict[str, list[tuple[float | None, float | None]]]
    """By variable, its limits at each of the `times`."""


@dataclass(frozen=True)
class Courses:
    """The present course, and the one under a supposition."""

    start: float
    premises: list[str]
    """What had to be assumed."""
    present: Course
    changed: Course


WhatIf = Callable[[Site, Supposition], Courses]


def is_disturbance(plant: Plant, name: str) -> bool:
    """Say whether a name is a disturbance's or a parameter's, since a price may be either.

    Raises `BadInputError` if it is neither.
    """
    known = [*plant.disturbances.names, *plant.file.parameters]
    if name not in known:
        hint = suggest(name, known)
        raise BadInputError(f"{plant.name} has no disturbance or parameter '{name}'. {hint}")
    return name in plant.disturbances.names
