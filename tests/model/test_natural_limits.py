"""Which limits physics keeps, and which only a controller does."""

import numpy as np
import pytest

from gateway.control.mpc.lempc import working_limits
from gateway.model import Limit
from tests.support.plants import make


def vessel(rate, changes=None, **limits):
    data = {
        "name": "vessel",
        "states": {"x": {"rate": rate, "initial": 2, "noise": 0.1, "min": 0, "max": 9} | limits},
        "inputs": {"u": {"min": 0, "max": 1, "initial": 0.5}},
        "disturbances": {"d": {"initial": 1}},
        "economics": {"profit": "x - u"},
        "control": {"period": 1, "horizon": 4},
    }
    return make(data, changes)


def natural(plant, disturbances=None):
    rows = plant.nominal if disturbances is None else np.array(disturbances, dtype=float)
    return plant.natural_limits.of(plant, rows)[:, 0].tolist()


@pytest.mark.parametrize(
    ("rate", "floor", "ceiling"),
    [
        ("u * d - x / (0.1 + x)", True, False),
        ("u - sqrt(x)", True, False),
        ("u * (9 - x) - 0.1 * x", True, True),
        ("u - d", False, False),
        # The model's heater is too weak to reach 9, but a real one may not be.
        ("8 * u - x", True, False),
        ("u - 0.01 - x", False, False),
    ],
)
def test_a_limit_is_natural_only_by_the_signs_of_things(rate, floor, ceiling):
    assert natural(vessel(rate)) == [floor, ceiling]


def test_a_draw_that_is_zero_for_now_or_a_feed_that_is_forecast_to_reverse_can_empty_it():
    assert not natural(vessel("u - x - d", {"disturbances.d.initial": 0}))[0]
    fed = vessel("u * d - x")
    assert natural(fed, [[1, 0], [2, 0]])[0]
    assert not natural(fed, [[1, 0], [-1, 0]])[0]


def test_a_state_that_may_go_negative_takes_its_neighbour_with_it():
    def beside(rate):
        return vessel("y - x + 0 * u", {"states.y": {"rate": rate, "initial": 1}})

    assert natural(beside("u - y"))[0]
    assert not natural(beside("u - 0.5 - y"))[0]


def test_a_learnt_error_opens_a_limit_that_only_the_model_keeps_but_not_a_floor_at_zero():
    warmed = vessel("1.5 - x + u", min=1)
    assert [natural(warmed, [1, offset])[0] for offset in (-0.4, -0.6)] == [True, False]
    assert natural(vessel("u - x"), [1, -0.6])[0]


def test_only_a_natural_floor_at_zero_goes_without_a_back_off():
    plant = vessel("u - x")
    floors = [plant, plant.narrowed((Limit("x", lower=1),)), vessel("u - d")]
    assert [working_limits(each)[0][0] for each in floors] == pytest.approx([0, 1.2, 0.2])
