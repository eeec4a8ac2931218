"""The SQP against Ipopt, and both against answers worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems import reactor_chain
from gateway.control.cache.library import Library
from gateway.control.mpc.lempc import economic_objective, working_limits
from gateway.control.solver.collocation import Collocation, choose_collocation
from gateway.control.solver.condensing import Dynamics
from gateway.control.solver.kernels import PointFunctions
from gateway.control.solver.problem import Budget, Problem, Trajectory
from gateway.control.solver.solvers import Solvers
from gateway.control.solver.sqp import Effort, SqpSolver
from gateway.control.solver.stages import lay_out
from gateway.model import Integrator, Situation, plant_from
from tests.support.plants import make
from tests.support.runs import assert_clean, run_of, true_values

CONVERGED = Effort(25, 1e-5, 1e-4)


def both_plans(plant, state=None, **changes):
    library, count = Library(plant), plant.file.control.horizon
    regime = library.normal
    state = regime.region.center if state is None else np.array(state)
    stages = lay_out(
        plant,
        Situation(0, state, plant.nominal, regime.region.inputs),
        np.full(count, plant.period),
    )
    objective = economic_objective(plant, regime, stages.ends[-1])
    problem = Problem(
        state,
        plant.nominal,
        stages,
        objective,
        regime.region,
        np.full(count, 0.9),
        *working_limits(plant),
    )
    problem, end = replace(problem, **changes), stages.ends[-1:]
    guess = Trajectory(end, regime.region.inputs[None], end, state[None])
    quick = library.solvers.sqp(count).solve(problem, guess, CONVERGED)
    return (
        problem,
        quick.trajectory,
        library.solvers.ipopt(plant, count).solve(problem, guess).trajectory,
    )


def earnings(plant, problem, plan):
    """The objective that the plan's inputs achieve on CVODES."""
    state, integrator, profits = problem.state, Integrator(plant), []
    for inputs in plan.inputs:
        motion = integrator.advance(state, inputs, plant.nominal, plant.period)
        state = motion.end
        profits.append(motion.mean_profit)
    assert (state - plan.states[-1]) / plant.state_scale == pytest.approx(0, abs=0.02)
    return (
        np.mean(profits)
        + problem.objective.costate @ (state - problem.state) / problem.objective.profit
    )


@pytest.mark.long(but=["tank"])
@pytest.mark.parametrize("name", ["tank", "reactor", "benzene"])
def test_the_sqp_earns_what_ipopt_earns(name):
    plant = make(name)
    problem, quick, ipopt = both_plans(plant, plant.states.initial if name == "benzene" else None)
    assert earnings(plant, problem, quick) == pytest.approx(
        earnings(plant, problem, ipopt), rel=2e-3
    )


def test_a_budget_is_spent_evenly_under_a_convex_cost():
    plant = make(
        "tank",
        {
            "economics.profit": "-valve^2 - pump",
            "inputs.valve.average": {"value": 2, "window": 60},
            "control.terminal_cost": False,
        },
    )
    budget = Budget(1, np.full(6, 0.25), amount=3 * 1.5)
    _, *plans = both_plans(plant, [4, 4], budgets=(budget,), max_fills=np.full(6, np.inf))
    for plan in plans:
        assert plan.inputs[:, 1] == pytest.approx([3] * 6, abs=0.01)


def test_beyond_a_limit_the_problem_is_still_solved_and_everything_is_shut():
    _, *plans = both_plans(make("tank"), [15, 4], max_fills=np.full(6, np.inf))
    for plan in plans:
        assert plan.inputs[:3] == pytest.approx(0, abs=1e-3)


def test_rate_limits_bind_in_both_solvers():
    plant = make("tank", {"inputs.pump.max_rate": 0.4, "economics.profit": "-pump - 10 * valve"})
    problem, *plans = both_plans(plant, max_fills=np.full(6, np.inf))
    for plan in plans:
        assert plan.inputs[0, 0] == pytest.approx(problem.stages.previous[0] - 0.1, abs=1e-3)


def test_a_plant_that_swings_within_a_period_gets_a_finer_scheme():
    swinging = make(
        "tank",
        {
            "states.level.rate": "20 * (pump + valve - outlet) - level + 4",
            "states.outlet.rate": "20 * (level - 4)",
        },
    )
    assert choose_collocation(make("tank")) == Collocation(2, 1)
    assert len(choose_collocation(swinging).fractions) >= 6


@pytest.mark.parametrize(
    ("degree", "stiffness", "size"), [(2, 1, 3), (2, 1e6, 3), (3, 1, 3), (3, 1, 70)]
)
def test_condensing_solves_the_linearized_equations(degree, stiffness, size):
    random, dynamics, lengths = (
        np.random.default_rng(1),
        Dynamics(Collocation(degree, 1), size),
        np.ones(4),
    )
    jacobians = random.normal(size=(4, degree, size, size + 2))
    jacobians[..., :size] *= np.abs(np.subtract.outer(range(size), range(size))) < 3
    jacobians[..., 0, 0] = -stiffness
    defects, basis = random.normal(size=(4, degree, size)), random.normal(size=(4, 2, 1))
    dynamics.linearize(jacobians, lengths)
    points = dynamics.responses(defects, basis).sum(axis=-1)
    moved = np.concatenate([points, np.broadcast_to(basis[:, None, :, 0], (4, degree, 2))], axis=2)
    rates = np.einsum("ejab,ejb->eja", jacobians, moved)
    assert dynamics.defects(np.zeros(size), points, rates, lengths) == pytest.approx(
        -defects, abs=1e-6
    )


@pytest.mark.long
def test_a_long_horizon_on_an_unstable_plant_needs_no_ipopt(monkeypatch):
    built, ipopt = [], Solvers.ipopt
    monkeypatch.setattr(Solvers, "ipopt", lambda *given: built.append(given[-1]) or ipopt(*given))
    run = run_of(make("reactor", {"control.horizon": 100}), 80)
    assert_clean(run)
    assert 100 not in built
    assert true_values(run, "profit", 60).mean() > 0.95 * 69.26


@pytest.mark.long
def test_a_large_plant_is_brought_into_its_region_without_ipopt(monkeypatch):
    monkeypatch.delattr(Solvers, "ipopt")
    run = run_of(plant_from(reactor_chain(12)), 400)
    assert_clean(run)
    assert [run.cycles[0].mode, run.cycles[-1].lyapunov <= run.cycles[-1].level] == [
        "transition",
        True,
    ]


def test_a_solver_that_has_solved_other_problems_gives_the_plan_of_a_new_one():
    plant = make("tank", {"inputs.pump.max_rate": 0.4})
    first, plan, _ = both_plans(plant)
    stages, objective = first.stages, first.objective
    pinned = stages.lower.copy()
    pinned[3:, 1] = stages.upper[3:, 1]
    variants = [
        {"state": first.state + 0.5},
        {"state_upper": np.minimum(first.state_upper, first.state + 0.01)},
        {"max_fills": np.full(6, 0.01)},
        {"region": replace(first.region, level=first.region.level / 50)},
        {"budgets": (Budget(1, np.full(6, 0.25), amount=3.0),)},
        {"stages": replace(stages, lower=pinned)},
        {"stages": replace(stages, max_move=np.full_like(stages.max_move, np.inf))},
        {"stages": replace(stages, durations=2 * stages.durations)},
        {"objective": replace(objective, move_weights=objective.move_weights + 1)},
        {"objective": replace(objective, state_weights=np.ones(2))},
        {"objective": replace(objective, costate=-objective.costate)},
        {"objective": replace(objective, approach=1.0)},
    ]
    used = Solvers(plant).sqp(6)
    solvers = Solvers(plant)
    for changes in variants:
        problem = replace(first, **changes)
        used.prepare(first, plan)
        new = SqpSolver(plant, 6, solvers.collocation, PointFunctions(plant, None))
        by_used, by_new = (each.solve(problem, plan).trajectory for each in (used, new))
        assert by_used.inputs.tolist() == by_new.inputs.tolist(), changes
        assert by_used.inputs.tolist() != plan.inputs.tolist()
