"""A linear MPC's closed loop, predicted in full or by the reduced problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gateway.control.methods.sensitivity import Linearized
from gateway.control.solver.coordination import Agreement, Coordinator
from gateway.control.solver.linear_mpc import LinearMpc, build
from gateway.control.solver.problem import Trajectory
from gateway.control.solver.reduction import ReducedProblem
from gateway.model import Array


@dataclass(frozen=True, eq=False)
class Prediction:
    trajectory: Trajectory
    doubt: str = ""
    """Where the assumption about the healthy subsystems first fails; empty if it holds."""


def predict_in_full(
    model: Linearized, setpoints: Array, steps: int, rounds: int
) -> Prediction | None:
    mpc = build(model.terms)
    last: Agreement | None = None
    coordinator = Coordinator(mpc)

    def solve(parameters: Array) -> Array | None:
        nonlocal last
        last = coordinator.agree(parameters, rounds, last)
        return last.unknowns if last else None

    trajectory = _close_loop(model, mpc, setpoints, steps, solve)
    return Prediction(trajectory) if trajectory else None


def predict_reduced(
    model: Linearized, setpoints: Array, steps: int, rounds: int, faulty: list[int]
) -> Prediction | None:
    """The healthy subsystems keep the constraints that are active in the first period."""
    mpc, plant = build(model.terms), model.plant
    if (first := Coordinator(mpc).agree(model.parameters(setpoints), rounds)) is None:
        return None
    reduced, failures = ReducedProblem(mpc, faulty, first.multipliers), []

    def solve(parameters: Array) -> Array | None:
        if (solved := reduced.solve(parameters)) is None:
            return None
        failures.append(mpc.row_subjects[solved[1]])
        return solved[0]

    if (trajectory := _close_loop(model, mpc, setpoints, steps, solve)) is None:
        return None
    names = (*plant.states.names, *plant.inputs.names)
    for step, subjects in enumerate(failures):
        if len(subjects):
            doubt = f"after {step * plant.period:g} s, at a limit of {names[subjects[0]]}"
            return Prediction(trajectory, doubt)
    return Prediction(trajectory)


def _close_loop(
    model: Linearized,
    mpc: LinearMpc,
    setpoints: Array,
    steps: int,
    solve: Callable[[Array], Array | None],
) -> Trajectory | None:
    parameters, inputs, states = model.parameters(setpoints), [], []
    for _ in range(steps):
        if (unknowns := solve(parameters)) is None:
            return None
        solution = np.concatenate([unknowns, parameters])
        inputs.append(mpc.inputs[0] @ solution)
        states.append(mpc.states[0] @ solution)
        moved = np.concatenate([states[-1], inputs[-1]])
        parameters = np.concatenate([moved, parameters[len(moved) :]])
    return model.trajectory(np.array(inputs), np.array(states))
