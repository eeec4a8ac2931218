"""The few corners of the stated ranges that are worth trying, however many parameters there are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gateway.control.design.steady import SteadyState
from gateway.control.mpc.lempc import stage_durations
from gateway.model import Array, Plant

MOST_CASES = 4
_IDLE = 1e-5
"""A parameter that moves no state by this share of its scale has no effect."""


@dataclass(frozen=True, eq=False)
class Case:
    deviations: Array
    culprits: tuple[int, ...]
    """The parameters that are at an end of their range, the one that counts most first."""

    @classmethod
    def towards(cls, plant: Plant, directions: Array, disturbances: Array) -> "Case":
        """A parameter that has no direction stays as it is in the `disturbances`."""
        corner = plant.uncertainty.corner(directions, plant.uncertainty.of(disturbances))
        order = np.argsort(-np.abs(directions))
        return cls(corner, tuple(int(index) for index in order if directions[index]))

    def alone(self) -> "Case":
        """With only the first of those."""
        deviations, first = np.zeros_like(self.deviations), self.culprits[0]
        deviations[first] = self.deviations[first]
        return replace(self, deviations=deviations, culprits=(first,))

    def named(self, plant: Plant) -> dict[str, float]:
        values = list(plant.uncertainty.named(self.deviations).items())
        return dict(values[index] for index in self.culprits)


def pushes_at(
    plant: Plant, state: Array, inputs: Array, disturbances: Array, seconds: float | None = None
) -> Array:
    """How far each parameter moves each state, in scales. By default, within the horizon."""
    span = seconds or float(stage_durations(plant).sum())
    pushes = plant.response(state, inputs, disturbances, span) / plant.state_scale[:, None]
    return np.where(np.abs(pushes) > _IDLE, pushes, 0.0)


def binding_cases(plant: Plant, points: Sequence[tuple[SteadyState, Array]]) -> list[Case]:
    """The corners that push a state hardest at a limit, for the room that it has there.

    Each point comes with its disturbances. The effect of a parameter is taken to keep its sign
    across its range.
    """
    states = plant.states
    pushes = np.array([pushes_at(plant, at.states, at.inputs, known) for at, known in points])
    places = np.array([at.states for at, _ in points])
    # A parameter may matter at one point only, so it also gets its way from all of them together.
    together = pushes.sum(axis=0)
    found: list[tuple[float, Array]] = []
    for outward, limits in ((1, states.upper), (-1, states.lower)):
        rooms = np.abs(limits - places) / plant.state_scale
        for point, index in np.argwhere(np.isfinite(rooms) & pushes.any(axis=2)):
            own = pushes[point, index]
            urgency = np.abs(own).sum() / max(rooms[point, index], 0.01)
            found.append((urgency, outward * np.where(own, own, together[index])))
    cases: dict[bytes, Case] = {}
    for _, directions in sorted(found, key=lambda each: -each[0]):
        case = Case.towards(plant, directions, plant.nominal)
        cases.setdefault(case.deviations.tobytes(), case)
    return list(cases.values())[:MOST_CASES]
