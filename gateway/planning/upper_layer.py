"""The upper of two layers: the most profit over a forecast, and a stable set to earn it in."""

from collections.abc import Callable
from dataclasses import replace

import casadi as ca
import numpy as np

from gateway.control import lempc
from gateway.design.chain import MAX_LINKS, Chain
from gateway.design.conditions import Conditions, outdated
from gateway.design.course import Course
from gateway.design.design import Haven
from gateway.model.arrays import Array
from gateway.model.plant import Plant
from gateway.model.schedule import Configuration, Situation
from gateway.model.variables import Limit
from gateway.planning.library import Library
from gateway.solver.problem import Problem, Trajectory
from gateway.solver.stages import lay_out

_USUAL_PERIODS = 5
_MOST_CHAINS = 8
_AUTHORITY = 0.05
"""The share of each range that the plan leaves to the lower layer."""


def upper_durations(plant: Plant) -> Array:
    settings = plant.file.two_layer
    return np.full(settings.horizon, settings.period or _USUAL_PERIODS * plant.period)


class UpperLayer:
    def __init__(self, plant: Plant, library: Callable[[Conditions], Library]) -> None:
        self._plant, self._library = plant, library
        self._chains: dict[Configuration, tuple[Chain, Conditions]] = {}
        x, u, d = plant.rates.sx_in()
        self._felt = np.array(ca.which_depends(plant.rates(x, u, d), d, 1, False))

    def plan(
        self, situation: Situation, configuration: Configuration, conditions: Conditions
    ) -> Course | None:
        library, durations = self._library(conditions), upper_durations(self._plant)
        if (haven := library.design(configuration).haven) is None:
            return None
        outlook = situation.outlook(durations)
        last = haven if outlook is None else self._haven_under(haven, conditions, outlook[-1])
        if (reference := _best_way(library, situation, [haven, last], durations, outlook)) is None:
            return None
        chain = self._chain(library, haven, situation.state)
        for states, inputs in zip(
            reference.states_at(reference.ends), reference.inputs, strict=True
        ):
            chain.cover(states, inputs)
        return Course(reference.after(-situation.time), tuple(dict.fromkeys([haven, *chain.links])))

    def _haven_under(self, haven: Haven, conditions: Conditions, ahead: Array) -> Haven:
        """The one whose costate prices the end of the horizon."""
        measured = len(self._plant.disturbances)
        expected = replace(
            conditions,
            disturbances=(*ahead[:measured].tolist(), *conditions.disturbances[measured:]),
        )
        moved = outdated(self._plant, haven, conditions, expected)
        return (moved and self._library(expected).design(haven.configuration).haven) or haven

    def _chain(self, library: Library, haven: Haven, state: Array) -> Chain:
        """A price changes no region, so a chain serves for as long as the dynamics are the same."""
        present, kept = library.conditions, self._chains.pop(haven.configuration, None)
        chain, designed = Chain(library.plant, library.designer, [haven]), present
        if kept:
            repriced = np.where(self._felt, kept[1].vector, present.vector)
            before = replace(kept[1], disturbances=tuple(repriced.tolist()))
            if not outdated(self._plant, haven, before, present):
                chain, designed = kept[0], before
        if len(chain.links) >= MAX_LINKS:
            chain.links = [haven, *(link for link in chain.links if link.region.contains(state))]
        self._chains = dict(
            [*self._chains.items(), (haven.configuration, (chain, designed))][-_MOST_CHAINS:]
        )
        return chain


def _best_way(
    library: Library,
    situation: Situation,
    havens: list[Haven],
    durations: Array,
    outlook: Array | None,
) -> Trajectory | None:
    """Lao's Mode 1 on long stages, with the actuators of the havens' configuration at rest."""
    plant, last = _with_authority(library.plant, havens), havens[-1]
    positions, rests = situation.positions.copy(), dict(last.configuration.rests)
    for name, rest in rests.items():
        positions[plant.actuator_index(name)] = rest
    resting = replace(situation, positions=positions, out=frozenset(rests), outages=())
    stages = lay_out(plant, resting, durations)
    problem = Problem(
        situation.state,
        situation.disturbances,
        stages,
        lempc.economic_objective(plant, last, stages.ends[-1]),
        last.region,
        np.full(len(stages), np.inf),
        *lempc.working_limits(plant),
        outlook=outlook,
    )
    first = havens[0].region
    guess = Trajectory(stages.ends[-1:], first.inputs[None], stages.ends[-1:], first.center[None])
    plan = library.solvers.thorough(plant, len(stages)).solve(problem, guess).trajectory
    return plan and replace(
        plan, times=np.append(0.0, plan.times), path=np.vstack([situation.state, plan.path])
    )


def _with_authority(plant: Plant, havens: list[Haven]) -> Plant:
    """No region reaches an input's limit, so the plan keeps off those as their centres do."""
    inputs, margin = plant.inputs, _AUTHORITY * plant.input_scale
    centers = np.array([haven.region.inputs for haven in havens])
    lower = np.minimum(inputs.lower + margin, centers.min(axis=0))
    upper = np.maximum(inputs.upper - margin, centers.max(axis=0))
    return plant.narrowed(tuple(map(Limit, inputs.names, lower.tolist(), upper.tolist())))
