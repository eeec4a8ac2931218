"""The models without kinks, against the plant's own."""

import numpy as np
import pytest

from gateway.control.solver.kinks import Kinks
from gateway.model import plant_from
from gateway.simulation.simulate import Scenario, simulate
from plant_sim.script import Change
from tests.support.plants import make

PLANT = {
    "name": "kinked",
    "tables": {"curve": {"x": [-1, 0.5, 2], "y": [1, 3, 2]}},
    "states": {"x": {"rate": "0", "initial": 0, "min": -3, "max": 3}},
    "inputs": {"u": {"min": -3, "max": 3, "initial": 0}},
    "disturbances": {"d": {"initial": 0}},
    "economics": {"profit": "u"},
    "control": {"period": 1, "horizon": 3},
}


@pytest.mark.parametrize(
    ("formula", "count"),
    [
        ("x * u", 0),
        ("max(1, 2) * u", 0),
        ("abs(x - d)", 1),
        ("3 * max(u + d, 0) + min(u + d, 0)", 1),
        ("max(u, x) - 2 * max(x, u)", 1),
        ("min(max(u, -1), x, 2)", 3),
        ("curve(u) * x", 3),
    ],
)
def test_both_models_are_exact_with_the_true_ramps_and_with_no_widths(formula, count):
    plant = make(PLANT, {"states.x.rate": formula})
    kinks = Kinks(plant)
    assert kinks.count == count
    for x, u, d in np.random.default_rng(0).uniform(-3, 3, (30, 3)):
        disturbances = np.append(d, plant.nominal[1:])
        exact = float(plant.rates(x, u, disturbances))
        rounded = kinks.rounded.rates(x, u, np.append(disturbances, np.zeros(count)))
        assert float(rounded) == pytest.approx(exact)
        if count:
            [arguments] = kinks.arguments(np.array([[x]]), np.array([[u]]), disturbances[None])
            lifted = kinks.lifted.rates(x, u, np.append(disturbances, arguments.clip(min=0)))
            assert float(lifted) == pytest.approx(exact)


def test_a_rounded_corner_is_off_by_a_sixth_of_its_width_and_exact_beyond_it():
    plant = make(PLANT, {"states.x.rate": "max(u, 0)"})
    disturbances = np.append(plant.nominal, 0.6)
    rates = [float(Kinks(plant).rounded.rates(0, u, disturbances)) for u in (-0.6, 0, 0.6)]
    assert rates == pytest.approx([0, 0.1, 0.6])


def test_a_state_that_ends_each_stage_on_a_kink_stays_on_it():
    """A falling load is met exactly as each half hour begins, and a shortfall is ruinous."""
    plant = plant_from(
        {
            "name": "generator",
            "time_unit": "h",
            "states": {"output": {"rate": "ramp", "initial": 405, "min": 100, "max": 500}},
            "inputs": {"ramp": {"min": -20, "max": 20, "initial": 0, "offline": 0}},
            "disturbances": {"load": {"initial": 400}},
            "economics": {"profit": "-1000 * max(load - output, 0) - max(output - load, 0)"},
            "control": {"period": 1800, "horizon": 6},
        }
    )
    changes = [Change("load", 1800 * step, 400 - 4 * step) for step in range(1, 24)]
    window = plant.outage("ramp", 18000, 21600)
    run = simulate(plant, Scenario(16200, [window], changes=changes, foreseen=True))
    assert any(cycle.mode == "window_plan" for cycle in run.cycles)
    assert max(period.inputs[0] for period in run.periods) < 0.5
