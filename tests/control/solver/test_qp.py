"""Soft rows, against Ipopt on the program with every slack written out."""

import casadi as ca
import numpy as np
import pytest

from gateway.control.solver.qp import Rows, solve_qp


@pytest.mark.parametrize("count", [20, 200])
@pytest.mark.parametrize("broken", [0, 5], ids=["dear", "in conflict"])
@pytest.mark.parametrize("seed", range(3))
def test_rows_yield_as_if_each_had_a_slack(seed, broken, count):
    random, size = np.random.default_rng(seed), 8
    matrix, gradient = random.normal(size=(count, size)), random.normal(0, 30, size)
    upper, penalties = random.uniform(0, 0.04, count), random.uniform(1, 20, count)
    upper[:broken] = -0.5
    rows, box = Rows(matrix, np.full(count, -np.inf), upper, penalties), np.ones(size)

    step, _ = solve_qp(np.eye(size), gradient, -box, box, rows)

    whole = ca.Opti()
    x, slacks = whole.variable(size), whole.variable(count)
    whole.minimize(
        ca.sumsqr(x) / 2 + ca.dot(gradient, x) + ca.dot(penalties, slacks + slacks**2 / 2)
    )
    whole.subject_to([whole.bounded(-1, x, 1), slacks >= 0, ca.DM(matrix) @ x - slacks <= upper])
    whole.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    assert step == pytest.approx(whole.solve().value(x), abs=1e-5)


@pytest.mark.parametrize("pressure", [0.0, 3.0, 100.0])
def test_a_guess_of_the_unknowns_at_their_bounds_changes_no_solution(pressure):
    """The more that the gradient presses on the bounds, the more of the guess is right."""
    random = np.random.default_rng(0)
    for _ in range(30):
        root = random.normal(size=(40, 40)) / 10
        sides = random.choice([-1.0, 1.0], 40)
        held = np.arange(40) < 34
        gradient = random.normal(size=40) - pressure * sides * held
        lower, upper = np.where(held & (sides < 0), 0.0, -1), np.where(held & (sides > 0), 0.0, 1)
        rows = Rows(random.normal(size=(3, 40)), -np.ones(3), np.full(3, -0.1), np.full(3, 50.0))
        program = root @ root.T + np.eye(40), gradient, lower, upper, rows
        for guessed, plain in zip(solve_qp(*program, held), solve_qp(*program), strict=True):
            assert guessed == pytest.approx(plain, abs=1e-6)
