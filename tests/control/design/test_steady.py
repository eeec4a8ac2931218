import numpy as np
import pytest

from gateway.control.cache.library import Library
from gateway.control.design.steady import SteadyStateFinder
from gateway.model import Configuration, plant_from
from tests.support import cases
from tests.support.plants import make


def best(plant, **rests):
    return SteadyStateFinder(plant, plant.nominal).best(Configuration.of(rests))


def test_laos_steady_optima():
    plant = make("benzene")
    optimum = best(plant)
    assert optimum.profit == pytest.approx(31.743, rel=1e-3)
    expected = [-7.2e6, -5.122e6, -0.8e6, 1.6e6, 9.605e6, 1.78e-3, 1.088e-3, 0.907e-3]
    assert optimum.inputs == pytest.approx(expected, rel=1e-3)
    assert plant.states.initial == pytest.approx(optimum.states, rel=1e-3, abs=0.01)
    assert best(plant, Q4=8e6).profit == pytest.approx(23.381, rel=1e-3)


def test_laos_optima_do_not_come_from_the_bundled_start_or_averages():
    changes = {f"inputs.{name}.average": None for name in ("F2", "F4", "F6")}
    bundled = make("benzene").file
    changes |= {f"states.{name}.initial": value for name, value in bundled.region.center.items()}
    changes |= {f"inputs.{name}.initial": spec.offline for name, spec in bundled.inputs.items()}
    plant = make("benzene", changes)
    assert best(plant).profit == pytest.approx(31.743, rel=1e-4)
    assert best(plant, Q4=8e6).profit == pytest.approx(23.381, rel=1e-4)


def test_the_reactors_optima_lie_on_its_temperature_limit():
    for rests, profit in (({}, 69.26), ({"cooler": 0}, 39.26)):
        optimum = best(make("reactor"), **rests)
        assert (optimum.profit, optimum.states[1]) == pytest.approx((profit, 405), rel=2e-4)


def test_the_costate_is_the_worth_of_what_the_plant_holds():
    """With the pump out no limit binds. A unit of level drains as two of outlet, a second each."""
    assert best(make("tank"), pump=0).costate == pytest.approx([2, 1], rel=1e-4)


def test_an_averaged_input_is_held_at_its_average_unless_a_limit_forbids_it():
    plant = make("tank", {"inputs.valve.average": {"value": 5, "window": 60}})
    assert best(plant).inputs == pytest.approx([5, 5], abs=1e-4)
    assert best(plant, pump=6).inputs == pytest.approx([6, 4], abs=1e-4)


def test_the_better_of_two_peaks_is_found():
    plant = make("tank", {"economics.profit": "exp(-(level - 4)^2) + 2 * exp(-(level - 8)^2 / 2)"})
    assert best(plant).states == pytest.approx(np.array([8, 8]), abs=0.01)


def test_there_may_be_none():
    assert best(make("tank"), pump=6, valve=6) is None


@pytest.mark.long
def test_an_empty_tank_is_a_steady_state_with_a_region():
    """By hand: the other tank is full at an inflow of √20."""
    library = Library(cases.drain())
    design = library.design(library.configuration(["a"]))
    assert design.optimum.states == pytest.approx([0, 20], abs=1e-6)
    assert design.optimum.profit == pytest.approx(20 - 20**0.5)
    assert design.regime.region.contains(design.regime.best.states)


def test_an_average_that_the_limits_bar_does_not_inflate_the_worth_of_a_state():
    """By hand: the level stops the pump at 4, and the outlet's worth is its price for its lag."""
    changes = {"inputs.pump.average": {"value": 5.5, "window": 60}}
    optimum = best(make("tank", changes), valve=6)
    assert dict(optimum.attainable) == pytest.approx({0: 4 - 0.005 * 6})
    assert optimum.costate == pytest.approx([2, 1], rel=0.01)
    assert best(make("tank", changes), valve=4).attainable == ()


@pytest.mark.parametrize(("margin", "reflux"), [(None, 1.8733), (0, 1.8344)], ids=str)
def test_a_valve_that_holds_its_position_rests_with_the_margin_asked_for(margin, reflux):
    """By hand, from the gains: the top at 96.2 and the bottom at 0.95, or both on their limits."""
    library = Library(make("column", {} if margin is None else {"control.rest_margin": margin}))
    assert dict(library.configuration(["reflux"]).rests)["reflux"] == pytest.approx(
        reflux, abs=2e-4
    )


def test_a_margin_can_make_another_local_optimum_the_best():
    """By hand: the profit has a hump of 0.9 at a half, and is 1 on the limit but 0.26 at 0.95."""
    plant = plant_from(
        {
            "name": "two humps",
            "states": {"x": {"rate": "u - x", "initial": 0.99, "min": 0, "max": 1}},
            "inputs": {"u": {"min": -0.2, "max": 1.2, "initial": 0.99}},
            "economics": {"profit": "0.9 * exp(-50 * (x - 0.5)^2) + exp(27 * (x - 1))"},
            "control": {"period": 1, "horizon": 3},
        }
    )
    finder = SteadyStateFinder(plant, plant.nominal)
    assert finder.best(Configuration()).states == pytest.approx([1.0], abs=1e-3)
    assert finder.best(Configuration(), margin=0.05).states == pytest.approx([0.5], abs=1e-3)
