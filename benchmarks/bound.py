"""The best that any controller could do: one optimal control problem over a whole run.

It shares only the plant's equations with the gateway: Runge-Kutta, a stage for each period, and no
margin, region or hand-over.
"""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from gateway.model import Outage, Plant

_STEPS = 2


def least_cost(plant: Plant, duration: float, outages: Sequence[Outage]) -> float:
    """Of the windows, against the same run with none."""
    return most_earned(plant, duration, ()) - most_earned(plant, duration, outages)


def most_earned(plant: Plant, duration: float, outages: Sequence[Outage]) -> float:
    """Profit times the file's time unit, over a run that ends where it began."""
    count, states, inputs = round(duration / plant.period), plant.states, plant.inputs
    problem = ca.Opti()
    x = ca.diag(plant.state_scale) @ problem.variable(len(states), count + 1)
    u = ca.diag(plant.input_scale) @ problem.variable(len(inputs), count)
    ends, earned = _period(plant).map(count)(x[:, :-1], u)
    in_scales = ca.diag(1 / plant.state_scale)
    problem.subject_to(in_scales @ (x[:, 1:] - ends) == 0)
    for edge in (0, count):
        problem.subject_to(in_scales @ (x[:, edge] - states.initial) == 0)
    for values, group, scale in ((x, states, plant.state_scale), (u, inputs, plant.input_scale)):
        for row, (low, high) in enumerate(zip(group.lower, group.upper, strict=True)):
            size = scale[row]
            problem.subject_to(problem.bounded(low / size, values[row, :] / size, high / size))
    for row in np.flatnonzero(np.isfinite(plant.max_rates)).tolist():
        moves = ca.diff(ca.horzcat(inputs.initial[row], u[row, :]), 1, 1)
        problem.subject_to(problem.bounded(-1, moves / (plant.max_rates[row] * plant.period), 1))
    for outage in outages:
        row, rest = (
            plant.actuator_index(outage.actuator),
            plant.file.inputs[outage.actuator].offline,
        )
        first, last = (round(time / plant.period) for time in (outage.start, outage.end))
        held = u[row, first] if rest is None else rest
        problem.subject_to(
            (u[row, first + (rest is None) : last] - held) / plant.input_scale[row] == 0
        )
    problem.minimize(-ca.sum2(earned) / (plant.profit_scale * plant.period))
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    return float(problem.solve().value(ca.sum2(earned))) / plant.time_unit


def _period(plant: Plant) -> ca.Function:
    start, u, _ = plant.rates.sx_in()
    step, at = plant.period / _STEPS, ca.vertcat(start, 0)

    def slope(point: ca.SX) -> ca.SX:
        arguments = point[:-1], u, plant.nominal
        return ca.vertcat(plant.rates(*arguments), plant.profit(*arguments))

    for _ in range(_STEPS):
        first = slope(at)
        second = slope(at + step / 2 * first)
        third = slope(at + step / 2 * second)
        at = at + step / 6 * (first + 2 * second + 2 * third + slope(at + step * third))
    return ca.Function("period", [start, u], [at[:-1], at[-1]])
