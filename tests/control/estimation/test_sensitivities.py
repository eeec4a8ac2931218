"""The state and its derivatives in the parameters, against closed forms."""

import casadi as ca
import numpy as np
import pytest

from gateway.control.estimation.sensitivities import Sensitivities
from gateway.model import IntegrationError, plant_from, vector


def motion_of(rate, gain, lag):
    """The two parameters are disturbances, as a fit makes them. The state's scale is 10."""
    plant = {
        "name": "one",
        "states": {"x": {"rate": rate, "initial": 0, "min": 0, "max": 10}},
        "outputs": {"y": {"value": "gain * x + u", "min": 0, "max": 10}},
        "inputs": {"u": {"values": [0, 1], "initial": 0}},
        "disturbances": {"gain": {"initial": gain}, "lag": {"initial": lag}},
        "economics": {"profit": "x"},
        "control": {"period": 3600, "horizon": 3},
    }
    motion = Sensitivities(plant_from(plant), vector([gain, lag]))
    motion.parameters[:] = gain, lag
    return motion


def after_an_hour(motion):
    running = vector([1])
    return 10 * motion.aligned(motion.advance(np.zeros((3, 2)), running, 3600), running)


@pytest.mark.parametrize(("lag", "is_stiff"), [(9000, False), (900, False), (0.1, True)])
def test_a_lag_and_its_output_are_exact_and_only_a_stiff_one_needs_cvodes(
    lag, is_stiff, monkeypatch
):
    built, integrator = [], ca.integrator
    monkeypatch.setattr(ca, "integrator", lambda *given: built.append(1) or integrator(*given))
    left = np.exp(-3600 / lag)
    x, by_lag = 2 * (1 - left), -2 * left * 3600 / lag
    expected = [[x, 2 * x + 1], [x, 4 * x], [by_lag, 2 * by_lag]]
    found = after_an_hour(motion_of("(gain * u - x) / lag", 2, lag))
    np.testing.assert_allclose(found, expected, atol=2e-5)
    assert bool(built) == is_stiff


def test_a_kink_inside_a_stretch_is_followed():
    """It takes lag / gain for x to reach 1, and as long for each growth by e after that."""
    growth = 3600 * 2 / 4000
    x = np.exp(growth - 1)
    found = after_an_hour(motion_of("gain * u * max(x, 1) / lag", 2, 4000))
    np.testing.assert_allclose(found[:, 0], [x, growth * x, -growth * x], rtol=1e-4)


def test_a_state_that_runs_away_is_an_error():
    with pytest.raises(IntegrationError, match="diverge from x = 0"):
        after_an_hour(motion_of("gain * (u + x^2) / lag", 2, 100))
