"""Sensitivity-driven distributed MPC, on the model as linearized in each cycle."""

from dataclasses import dataclass

import numpy as np

from gateway.control.mpc.optimizer import Attempt
from gateway.control.mpc.task import Task
from gateway.control.mpc.trial import try_move
from gateway.control.solver.coordination import Coordinator
from gateway.control.solver.linear_mpc import Terms, build
from gateway.control.solver.problem import Trajectory, backed_off_limits
from gateway.control.solver.stages import Stages
from gateway.model import Array, IntegrationError, Integrator, Plant, Situation, vector

LIMIT_MARGIN = 0.005
"""A share of each scale, for what a linear model and a soft limit let through."""
_DEFAULT_MOVE_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class Linearized:
    """A linear MPC's terms, with the point that they are deviations from."""

    plant: Plant
    terms: Terms
    state: Array
    inputs: Array

    def parameters(self, setpoints: Array) -> Array:
        """At that point itself."""
        wanted = (setpoints - self.state) / self.plant.state_scale
        return np.concatenate([np.zeros(len(self.state) + len(self.inputs)), wanted, [1.0]])

    def trajectory(self, inputs: Array, states: Array) -> Trajectory:
        plant = self.plant
        ends = np.full(len(inputs), plant.period).cumsum()
        path = self.state + states * plant.state_scale
        return Trajectory(ends, self.inputs + inputs * plant.input_scale, ends, path)


class SensitivityControl:
    def __init__(self, plant: Plant, integrator: Integrator) -> None:
        self._plant, self._integrator = plant, integrator

    def optimize(self, situation: Situation, task: Task) -> Attempt | None:
        """None if the move would leave the region, or break a limit that it meant to keep."""
        plant, problem = self._plant, task.problem
        try:
            model = linearize(plant, self._integrator, situation, problem.stages)
            mpc, parameters = build(model.terms), model.parameters(self._target(situation, task))
            agreement = Coordinator(mpc).agree(parameters, plant.file.sensitivity.iterations)
        except (IntegrationError, np.linalg.LinAlgError, ValueError):
            return None
        if agreement is None:
            return None
        solution = np.concatenate([agreement.unknowns, parameters])
        plan = model.trajectory(mpc.inputs @ solution, mpc.states @ solution)
        trial = try_move(plant, self._integrator, task, plan.inputs[0])
        foreseen = max(plant.added_excess(problem.state, plan.path[:1]), 0.0)
        sound = not (trial.fault or trial.overflow) and trial.excess <= 2 * foreseen
        return Attempt(plan, trial) if sound else None

    def _target(self, situation: Situation, task: Task) -> Array:
        """A computed region is centred as near to the setpoints as its configuration allows."""
        target = task.problem.objective.state_target
        assert target is not None
        if task.region.evidence == "given" or situation.setpoints:
            return target_of(self._plant, target, dict(situation.setpoints))
        return target


def target_of(plant: Plant, steady: Array, changed: dict[str, float]) -> Array:
    """The setpoints, kept clear of the limits. A state that has none is as in `steady`."""
    given = plant.file.tracking.setpoints if plant.file.tracking else {}
    wanted = vector(list((plant.states.named(steady) | given | changed).values()))
    return np.clip(wanted, *backed_off_limits(plant, 2 * LIMIT_MARGIN))


def tracking_weights(plant: Plant) -> tuple[Array, Array]:
    """Of the states and the moves, in scales. With setpoints, only states that have one count."""
    tracking = plant.file.tracking
    given = tracking.weights if tracking else {}
    states = {n: float(not tracking or n in tracking.setpoints) for n in plant.states.names}
    moves = dict.fromkeys(plant.inputs.names, _DEFAULT_MOVE_WEIGHT)
    state_weights, move_weights = (
        vector(
            [
                given[n] * size**2 if n in given else usual[n]
                for n, size in zip(usual, scale, strict=True)
            ]
        )
        for usual, scale in ((states, plant.state_scale), (moves, plant.input_scale))
    )
    return state_weights, move_weights


def linearize(
    plant: Plant, integrator: Integrator, situation: Situation, stages: Stages
) -> Linearized:
    """At the present point, so that the estimated mismatch leaves no offset."""
    state, inputs, x, u = situation.state, stages.previous, plant.state_scale, plant.input_scale
    a, b = plant.linearize(state, inputs, situation.disturbances)
    strengths = dict(situation.strengths)
    b = b * vector([strengths.get(name, 1.0) for name in plant.inputs.names])
    drift = integrator.advance(state, inputs, situation.disturbances, plant.period).end - state

    horizon = plant.file.control.horizon
    moves = min(plant.file.sensitivity.moves or horizon, horizon)
    lower, upper = stages.lower[:moves].copy(), stages.upper[:moves].copy()
    # The last move is held, so it has to suit the end of the horizon as far as it can.
    lower[-1], upper[-1] = np.clip(
        [stages.lower[horizon - 1], stages.upper[horizon - 1]], lower[-1], upper[-1]
    )
    subsystems = np.zeros(len(inputs), dtype=np.intp)
    for number, members in enumerate(plant.groups.values()):
        subsystems[members] = number
    state_lower, state_upper = (
        (each - state) / x for each in backed_off_limits(plant, LIMIT_MARGIN)
    )
    terms = Terms(
        a * x / x[:, None],
        b * u / x[:, None],
        drift / x,
        horizon,
        *tracking_weights(plant),
        state_lower,
        state_upper,
        (lower - inputs) / u,
        (upper - inputs) / u,
        stages.max_move[:moves] / u + 1e-9,
        subsystems,
    )
    return Linearized(plant, terms, state, inputs)
