"""The optimal control problem of a whole run and its sequel, in a form that any solver can take.

    maximize  Σ length · mean profit of each element  -  Σ start_cost · starts

subject to the elements' equations, the limits, the rate limits, the outages, the averages, the
plant's rules and those of the switched inputs.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from gateway.model import Array, Indexes, Plant, middles, vector
from gateway.simulation.bound.course import Course
from gateway.simulation.bound.element import POINTS, Element
from gateway.simulation.bound.linear import LinearSystem
from gateway.simulation.bound.switching import add_switching
from gateway.simulation.bound.timeline import Timeline, merged


@dataclass(frozen=True, eq=False)
class Solution:
    """The values of a program's variables that a solver found."""

    values: Array
    earned: float
    """The objective: the profit of the run and the sequel together, over the run's length."""


class Program:
    """One plant, one timeline, and the variables and constraints that they give."""

    def __init__(
        self,
        plant: Plant,
        element: Element,
        timeline: Timeline,
        ours: Course | None,
        cuts: int,
        trunk: tuple[LinearSystem, Indexes] | None = None,
    ) -> None:
        """Each stage of the run is cut into at least `cuts` elements.

        `ours` is the controller's run. The best run is given the same time to come within limits
        that the plant starts beyond, and spends as much of each averaged input. A branch of another
        program is given a `trunk`: that program's system, and its inputs until the two part.
        """
        self.plant = plant
        self.element = element
        self.timeline = timeline
        self.system, shared = trunk or (LinearSystem(), np.zeros((0, len(plant.inputs)), dtype=int))
        self._ours = ours
        self._cuts = cuts
        self._branch: Program | None = None
        self._edges = self._element_edges(cuts)
        lengths = np.diff(self._edges)
        self._times = middles(lengths)
        self._stages = timeline.stage_at(self._times)
        self.shares = lengths / timeline.duration
        """What each element's mean profit counts for in the objective."""

        self.links: list[int] = []
        """The rows that hand each state from the run to the sequel, if there is one."""
        self._states = self._add_states(ours)
        moves = self._add_inputs(shared)
        self._moves = moves
        self._inputs = moves[1:]
        if trunk is None:
            self._add_averages(ours)
        switched = {
            index: add_switching(self.system, plant, timeline, index, self._inputs[:, index])
            for index in plant.inputs.steps
        }
        self._weights = {index: weights for index, (weights, _) in switched.items()}
        self.costs = np.zeros(len(self.system.lower))
        """What each variable takes from the objective, apart from the elements' profit."""
        specs = list(plant.file.inputs.values())
        for index, (_, starts) in switched.items():
            self.costs[starts] = specs[index].start_cost * plant.time_unit / timeline.duration

        self.arguments = np.column_stack(
            [
                self._states.reshape(len(lengths), -1),
                self._inputs[self._stages],
                *(moves[self._sent(tap.delay), tap.source] for tap in element.input_taps),
                *(weights[self._stages] for weights in self._weights.values()),
            ]
        ).T
        """The indexes of each element's variables, with a column an element."""
        known = np.vstack([plant.nominal, timeline.disturbances])
        first = len(plant.inputs)
        self.constants = np.column_stack(
            [
                timeline.disturbances[self._stages],
                *(known[self._sent(tap.delay), tap.source - first] for tap in element.other_taps),
                lengths,
            ]
        ).T
        """The constants of each element, likewise."""

    def keep_open(self, timeline: Timeline, parting: float) -> None:
        """Require that another future, which parts from the run at a time, keeps the limits too.

        That branch has the run's inputs up to the `parting`, and what it earns does not count.
        """
        shared = self._moves[: 1 + np.count_nonzero(middles(timeline.durations) < parting)]
        trunk = self.system, shared
        branch = Program(self.plant, self.element, timeline, self._ours, self._cuts, trunk)
        self.arguments = np.hstack([self.arguments, branch.arguments])
        self.constants = np.hstack([self.constants, branch.constants])
        self.shares = np.append(self.shares, np.zeros(len(branch.shares)))
        self.costs = np.append(self.costs, np.zeros(len(branch.costs) - len(self.costs)))
        self._branch = branch

    def guess(self, inputs: Array, states: Array) -> Array:
        """Return values for the variables, from one row of inputs and of states for each stage."""
        plant = self.plant
        values = np.zeros(len(self.system.lower))
        if self._branch:
            stages = self.timeline.stage_at(middles(self._branch.timeline.durations))
            values = self._branch.guess(inputs[stages], states[stages])
        values[self._states] = (states / plant.state_scale)[self._stages, None]
        values[self._inputs] = inputs / plant.input_scale
        for index, weights in self._weights.items():
            steps = plant.inputs.steps[index]
            for place, unit in enumerate(np.eye(len(steps))):
                values[weights[:, place]] = np.interp(inputs[:, index], steps, unit)
        return np.clip(values, self.system.lower, self.system.upper)

    def inputs(self, solution: Solution) -> Array:
        """Return the inputs of each stage of the run."""
        inputs = solution.values[self._inputs[: self.timeline.run_stages]] * self.plant.input_scale
        return np.array([self.plant.inputs.snapped(row) for row in inputs])

    def states(self, solution: Solution) -> Array:
        """Return the state at the start of the run, and at the end of each of its stages."""
        lasts = np.searchsorted(self._stages, np.arange(self.timeline.run_stages), side="right") - 1
        ends = solution.values[self._states[lasts, -1]] * self.plant.state_scale
        return np.vstack([self.plant.states.initial, ends])

    def _element_edges(self, cuts: int) -> Array:
        """Return the stages' edges, their even cuts, and where a delayed step lands in the run."""
        timeline = self.timeline
        edges = timeline.edges[: timeline.run_stages + 1]
        inner = np.linspace(edges[:-1], edges[1:], cuts, endpoint=False).ravel()
        landings = np.add.outer(edges, [tap.delay for tap in self.plant.equations.taps]).ravel()
        times = np.concatenate([timeline.edges, inner, landings[landings < timeline.duration]])
        return merged(self.plant, times)

    def _sent(self, delay: float) -> Indexes:
        """Return the stage, counted from one, whose move reaches each element after that delay."""
        return self.timeline.stage_at(self._times - delay) + 1

    def _add_states(self, ours: Course | None) -> Indexes:
        """Add the states by element, point and state. An element starts where the last ended."""
        plant, system = self.plant, self.system
        lower, upper = self._state_limits(ours)
        shape = len(self._times), POINTS, len(plant.states)
        lower = np.broadcast_to((lower / plant.state_scale)[:, None], shape).copy()
        upper = np.broadcast_to((upper / plant.state_scale)[:, None], shape).copy()
        carried = ~self.element.is_output
        lower[0, 0] = np.where(carried, plant.states.initial / plant.state_scale, -np.inf)
        upper[0, 0] = np.where(carried, lower[0, 0], np.inf)

        # The sequel starts from variables of its own, so that the rows which tie them to the
        # run's end have the worth of each state as their multipliers.
        sequel = int(np.count_nonzero(self._times < self.timeline.duration))
        lower[sequel : sequel + 1, 0, carried] = -np.inf
        upper[sequel : sequel + 1, 0, carried] = np.inf
        is_shared = np.zeros(shape, dtype=bool)
        is_shared[1:, 0, carried] = True
        is_shared[sequel : sequel + 1] = False
        states = np.zeros(shape, dtype=int)
        states[~is_shared] = system.add_variables(lower[~is_shared], upper[~is_shared])
        states[1:, 0] = np.where(is_shared[1:, 0], states[:-1, -1], states[1:, 0])
        if sequel < len(states):
            pairs = zip(states[sequel, 0, carried], states[sequel - 1, -1, carried], strict=True)
            self.links = [system.add_row(list(pair), [1.0, -1.0], 0.0, 0.0) for pair in pairs]
        return states

    def _state_limits(self, ours: Course | None) -> tuple[Array, Array]:
        """Return each element's limits, which give way while `ours` recovers from a bad start."""
        plant = self.plant
        lower = np.tile(plant.states.lower, (len(self._times), 1))
        upper = np.tile(plant.states.upper, (len(self._times), 1))
        if ours is None:
            return lower, upper
        is_excused = ours.recovering(plant)
        reached = np.where(is_excused[:, None], ours.paths, plant.states.initial)
        is_excused = is_excused[ours.stage_at(self._times)]
        lowest = np.minimum(reached.min(axis=(0, 1)), plant.states.initial)
        highest = np.maximum(reached.max(axis=(0, 1)), plant.states.initial)
        return (
            np.where(is_excused, np.minimum(lower, lowest), lower),
            np.where(is_excused, np.maximum(upper, highest), upper),
        )

    def _add_inputs(self, shared: Indexes) -> Indexes:
        """Add the inputs by stage, after a row for where they stood before the run.

        The first rows are the `shared` ones, which have their constraints already.
        """
        plant, timeline = self.plant, self.timeline
        imposed = np.vstack([plant.inputs.initial, timeline.imposed])
        limits = [plant.inputs, *(plant.under(row).inputs for row in timeline.disturbances)]
        lower = np.where(np.isnan(imposed), [each.lower for each in limits], imposed)
        upper = np.where(np.isnan(imposed), [each.upper for each in limits], imposed)
        bounds = (each[len(shared) :] / plant.input_scale for each in (lower, upper))
        moves = np.vstack([shared, self.system.add_variables(*bounds)])
        seconds = np.maximum(timeline.durations, plant.period)
        reach = np.outer(seconds, plant.max_rates / plant.input_scale)
        reach[timeline.sudden] = np.inf
        reach[timeline.held] = 0.0
        reach[: len(shared[1:])] = np.inf
        for stage, index in np.argwhere(reach < 1):
            most = reach[stage, index]
            self.system.add_row(moves[stage : stage + 2, index], [-1.0, 1.0], -most, most)
        for (stage, rule), most in np.ndenumerate(plant.rules.bounds(timeline.disturbances)):
            weights = plant.rules.matrix[rule] * plant.input_scale
            self.system.add_row(moves[stage + 1], weights, most=most)
        return moves

    def _add_averages(self, ours: Course | None) -> None:
        """Fix the mean of each averaged input in each of its windows, and over the sequel."""
        timeline = self.timeline
        for index, spec in enumerate(self.plant.file.inputs.values()):
            if spec.average is None:
                continue
            openings = np.arange(0, timeline.duration, spec.average.window)
            edges = merged(self.plant, np.append(openings, [timeline.duration, timeline.edges[-1]]))
            for start, end in itertools.pairwise(edges):
                mean = spec.average.value
                if ours and start < timeline.duration:
                    mean = float(_shares_within(ours.edges, start, end) @ ours.inputs[:, index])
                shares = _shares_within(timeline.edges, start, end)
                stages = np.flatnonzero(shares)
                mean /= self.plant.input_scale[index]
                self.system.add_row(self._inputs[stages, index], shares[stages], mean, mean)


def _shares_within(edges: Array, start: float, end: float) -> Array:
    """Return the share of the time from `start` to `end` that lies in each stage."""
    return vector(np.diff(np.clip(edges, start, end)) / (end - start))
