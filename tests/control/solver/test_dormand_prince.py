"""The explicit steps of a move's check, against exact solutions and against CVODES."""

import numpy as np
import pytest

from gateway.control.mpc.trial import CHECK_TOLERANCE
from gateway.control.solver.dormand_prince import DormandPrince, MoveIntegrator
from gateway.model import IntegrationError, Integrator, plant_from
from gateway.model.runge_kutta import RungeKutta
from tests.support.plants import make

TIMES = np.arange(1, 9) / 8


def plant_of(rate):
    return plant_from(
        {
            "name": "one",
            "states": {"x": {"rate": rate, "initial": 1, "min": 0, "max": 2}},
            "inputs": {"u": {"min": 0, "max": 1e4, "initial": 0.1}},
            "economics": {"profit": "x"},
            "control": {"period": 1, "horizon": 3},
        }
    )


@pytest.mark.parametrize(
    ("rate", "u", "seconds", "exact"),
    [
        ("u * (2 - x)", 0.01, 1.0, lambda t: 2 - np.exp(-0.01 * t)),
        ("u * (2 - x)", 150, 1.0, lambda t: 2 - np.exp(-150 * t)),
        ("u * x * (2 - x)", 4, 0.3, lambda t: 2 / (1 + np.exp(-8 * t))),
        ("-u * sqrt(x)", 1.5, 1.0, lambda t: (1 - 0.75 * t) ** 2),
    ],
)
def test_every_sample_is_within_a_few_tolerances_of_the_exact_solution(rate, u, seconds, exact):
    plant = plant_of(rate)
    explicit = DormandPrince(plant, CHECK_TOLERANCE)
    explicit.path(np.array([0.5]), np.array([20.0]), plant.nominal, 1.0)
    path = explicit.path(np.ones(1), np.array([u]), plant.nominal, seconds)
    assert path[:, 0] == pytest.approx(exact(seconds * TIMES), abs=5 * CHECK_TOLERANCE)


def test_a_move_that_makes_the_plant_too_stiff_goes_to_cvodes():
    plant = plant_of("u * (2 - x)")
    move = np.ones(1), np.array([1e4]), plant.nominal, 1.0
    assert DormandPrince(plant, CHECK_TOLERANCE).path(*move) is None
    assert MoveIntegrator(plant, CHECK_TOLERANCE).advance(*move).path == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("rate", ["u * x^2", "u * exp(x)"])
def test_a_move_with_no_finite_solution_is_an_error(rate):
    """By hand: x = 1 / (1 - 3 t) has a pole, and so has -log(1/e - 3 t)."""
    plant = plant_of(rate)
    with pytest.raises(IntegrationError):
        MoveIntegrator(plant, CHECK_TOLERANCE).advance(
            np.ones(1), np.full(1, 3.0), plant.nominal, 1
        )


@pytest.mark.parametrize("name", ["reactor", "benzene"])
def test_a_check_is_no_less_accurate_than_by_cvodes(name):
    plant, random = make(name), np.random.default_rng(0)
    truth, cvodes = (Integrator(plant, each, profit=False) for each in (1e-11, CHECK_TOLERANCE))
    ours = MoveIntegrator(plant, CHECK_TOLERANCE)
    state, errors = plant.states.initial, []
    for _ in range(8):
        inputs = random.uniform(plant.inputs.lower, plant.inputs.upper)
        exact, *found = (
            each.advance(state, inputs, plant.nominal, plant.period).path
            for each in (truth, ours, cvodes)
        )
        errors.append([np.abs((path - exact) / plant.state_scale).max() for path in found])
        state = exact[-1]
    of_ours, of_cvodes = np.transpose(errors)
    assert (of_ours <= of_cvodes).all()
    assert np.median(of_ours / of_cvodes) < 0.5


@pytest.mark.parametrize("is_adaptive", [False, True])
def test_an_output_is_its_formula_at_each_sample_and_makes_no_step_stiff(is_adaptive):
    data = plant_of("u * (2 - x)").file.model_dump(exclude_unset=True)
    plant = plant_from(data | {"outputs": {"y": {"value": "x^2 + u"}}})
    state, inputs = np.array([1.0, -7.0]), np.array([0.5])
    if is_adaptive:
        path = DormandPrince(plant, CHECK_TOLERANCE).path(state, inputs, plant.nominal, 1.0)
    else:
        [path] = RungeKutta(plant, 1e-8).paths(state[None], inputs[None], plant.nominal)
    x = 2 - np.exp(-0.5 * TIMES)
    assert path == pytest.approx(np.column_stack([x, x**2 + 0.5]), abs=5 * CHECK_TOLERANCE)
