"""The same problems for do-mpc and for CasADi with Ipopt or fatrop, as a user would write them.

All get scaled variables, the hard limits, the region, and the scheme that we use: two Radau
points a period. Each returns a function from (state, lower and upper input limits) to a move.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from gateway.control.solver.collocation import Collocation
from gateway.model import Array, Plant, vector

Policy = Callable[[Array, Array, Array], Array]

_QUIET = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
_LIMIT_PENALTY = 1e5


def do_mpc_policy(plant: Plant, cases: Sequence[Array] = (), move_weight: float = 0.0) -> Policy:
    """With `cases` of the uncertain parameters it is multi-stage, and branches once.

    Its limits are then soft, and backed off by two standard deviations of the noise.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc

    ca.GlobalOptions.setNumpyMode(-1)  # do-mpc passes CasADi values to NumPy, the old way.
    model = do_mpc.model.Model("continuous")
    x = model.set_variable("_x", "x", (len(plant.states), 1))
    u = model.set_variable("_u", "u", (len(plant.inputs), 1))
    known = plant.nominal
    if cases:
        deviations = model.set_variable("_p", "deviations", (len(plant.uncertainty), 1))
        known = ca.vertcat(known[: -len(plant.uncertainty)], deviations)
    model.set_rhs("x", plant.rates(x, u, known))
    model.setup()
    x, u, horizon = model.x["x"], model.u["u"], plant.file.control.horizon
    if cases:
        known = ca.vertcat(plant.nominal[: -len(plant.uncertainty)], model.p["deviations"])
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=horizon, t_step=plant.period, collocation_deg=2, nlpsol_opts=_QUIET)
    mpc.set_objective(lterm=-plant.profit(x, u, known), mterm=ca.DM(0))
    mpc.set_rterm(u=np.full(len(plant.inputs), move_weight))
    mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = plant.state_scale, plant.input_scale
    for kind, name, variables in (("_x", "x", plant.states), ("_u", "u", plant.inputs)):
        mpc.bounds["lower", kind, name] = variables.lower
        mpc.bounds["upper", kind, name] = variables.upper
    mpc.settings.use_terminal_bounds = True
    if cases:
        _branch(plant, mpc, x, cases)
    if plant.file.region:
        mpc.set_nl_cons("region", _fill(plant, x), ub=1)
    mpc.setup()
    mpc.x0, mpc.u0 = plant.states.initial, plant.inputs.initial
    mpc.set_initial_guess()
    in_force = [np.tile(ends, (horizon, 1)) for ends in (plant.inputs.lower, plant.inputs.upper)]

    def move(state: Array, lower: Array, upper: Array) -> Array:
        for bounds, wanted, present in zip(
            (mpc.lb_opt_x, mpc.ub_opt_x), (lower, upper), in_force, strict=True
        ):
            for stage in np.flatnonzero((wanted != present).any(axis=1)):
                present[stage] = wanted[stage]
                for branch in range(len(cases) or 1):
                    bounds["_u", int(stage), branch, "u"] = wanted[stage]
        return vector(mpc.make_step(state))

    return move


def _branch(plant: Plant, mpc: Any, x: ca.SX, cases: Sequence[Array]) -> None:
    mpc.settings.n_robust, mpc.settings.nl_cons_check_colloc_points = 1, True
    mpc.bounds["lower", "_x", "x"], mpc.bounds["upper", "_x", "x"] = -np.inf, np.inf
    beyond = ca.vertcat(plant.states.lower - x, x - plant.states.upper)
    beyond = (beyond + np.tile(2 * plant.noise, 2)) / np.tile(plant.state_scale, 2)
    limited = np.flatnonzero(np.isfinite([plant.states.lower, plant.states.upper]))
    mpc.set_nl_cons("limits", beyond[limited], 0, True, penalty_term_cons=_LIMIT_PENALTY)
    scenarios = mpc.get_p_template(len(cases))
    for index, case in enumerate(cases):
        scenarios["_p", index, "deviations"] = case
    mpc.set_p_fun(lambda _: scenarios)


def casadi_policy(plant: Plant) -> Policy:
    size, width, horizon = len(plant.states), len(plant.inputs), plant.file.control.horizon
    start, points = ca.SX.sym("start", size), ca.SX.sym("points", size, 2 * horizon)
    inputs, ends = ca.SX.sym("inputs", width, horizon), points[:, 1::2]
    defects, profits = (
        Collocation(2, 1)
        .stage_function(plant)
        .map(horizon)(
            ca.horzcat(start, ends[:, :-1]),
            points,
            ca.diag(plant.input_scale) @ inputs,
            plant.nominal,
            plant.period,
        )
    )
    fills = [
        _fill(plant, end * plant.state_scale) for end in ca.horzsplit(ends) if plant.file.region
    ]
    program = {
        "x": ca.veccat(points, inputs),
        "p": start,
        "f": -ca.sum2(profits),
        "g": ca.veccat(defects, *fills),
    }
    solver = ca.nlpsol("mpc", "ipopt", program, _QUIET)

    def stacked(state: Array, by_stage: Array) -> Array:
        return np.append(
            np.tile(state / plant.state_scale, 2 * horizon), by_stage / plant.input_scale
        )

    guess = stacked(plant.states.initial, np.tile(plant.inputs.initial, (horizon, 1)))

    def move(state: Array, lower: Array, upper: Array) -> Array:
        result = solver(
            x0=guess,
            p=state / plant.state_scale,
            lbx=stacked(plant.states.lower, lower),
            ubx=stacked(plant.states.upper, upper),
            lbg=[0] * defects.numel() + [-np.inf] * len(fills),
            ubg=[0] * defects.numel() + [1] * len(fills),
        )
        guess[:] = vector(result["x"])
        return guess[points.numel() :][:width] * plant.input_scale

    return move


def fatrop_policy(plant: Plant) -> Policy:
    """fatrop takes the program stage by stage, with a stage's points among its controls."""
    size, width, horizon = len(plant.states), len(plant.inputs), plant.file.control.horizon
    stage = Collocation(2, 1).stage_function(plant)
    measured, states = ca.SX.sym("measured", size), ca.SX.sym("x", size, 1, horizon + 1)
    variables, equations, is_equality, cost = [], [], [], 0
    for k, start in enumerate(states):
        constraints = []
        variables.append(start)
        if k < horizon:
            points, inputs = ca.SX.sym("points", size, 2), ca.SX.sym("inputs", width)
            variables += [points, inputs]
            unscaled = inputs * plant.input_scale
            defects, profit = stage(start, points, unscaled, plant.nominal, plant.period)
            constraints += [(states[k + 1] - points[:, -1], True), (defects, True)]
            cost -= profit
        if k == 0:
            constraints.append((start - measured, True))
        elif plant.file.region:
            constraints.append((_fill(plant, start * plant.state_scale) - 1, False))
        for expression, is_zero in constraints:
            equations.append(expression)
            is_equality += [is_zero] * expression.numel()
    program = {"x": ca.veccat(*variables), "p": measured, "f": cost, "g": ca.veccat(*equations)}
    options = {"structure_detection": "auto", "equality": is_equality, "print_time": False}
    solver = ca.nlpsol("mpc", "fatrop", program, options | {"fatrop": {"print_level": 0}})

    def stacked(at_starts: Array, at_points: Array, by_stage: Array) -> Array:
        of_states = np.concatenate([at_starts, at_points, at_points]) / np.tile(
            plant.state_scale, 3
        )
        rows = np.hstack([np.tile(of_states, (horizon, 1)), by_stage / plant.input_scale])
        return np.append(rows, of_states[:size])

    initial, free = plant.states.initial, np.full(size, np.inf)
    guess = stacked(initial, initial, np.tile(plant.inputs.initial, (horizon, 1)))

    def move(state: Array, lower: Array, upper: Array) -> Array:
        result = solver(
            x0=guess,
            p=state / plant.state_scale,
            lbx=stacked(-free, plant.states.lower, lower),
            ubx=stacked(free, plant.states.upper, upper),
            lbg=np.where(is_equality, 0.0, -np.inf),
            ubg=0.0,
        )
        guess[:] = vector(result["x"])
        return guess[3 * size :][:width] * plant.input_scale

    return move


def _fill(plant: Plant, state: ca.SX) -> ca.SX:
    region = plant.file.region
    assert region is not None
    center, weights = (
        vector([table[name] for name in plant.states.names])
        for table in (region.center, region.weights)
    )
    return ca.dot(weights, (state - center) ** 2) / region.level
