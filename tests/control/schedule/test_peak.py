"""A charge on the peak, against the exact optimum of small cases."""

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support.runs import assert_clean, earned, messages, run_of, true_values
from tests.support.station import DEMAND, HOUR, PRICES, least_cost, station


def with_peak(price, every="day"):
    return {"economics.peak": {"value": "n", "price": price, "every": every}}


def least_with_peak(hours, final_level, price):
    """Try each peak in turn."""
    costs = (price * peak + least_cost(hours, final_level, lambda _, p=peak: p) for peak in (2, 3))
    return min(costs)


@pytest.mark.parametrize(
    ("price", "peak", "changes"),
    [
        pytest.param(5, 3, {}, marks=pytest.mark.long),
        (20, 2, {}),
        pytest.param(
            20, 2, {"inputs.trim": {"min": 0, "max": 1, "initial": 0}}, marks=pytest.mark.long
        ),
    ],
)
def test_pumps_come_within_3_percent_of_the_exact_optimum(price, peak, changes):
    """A third pump saves 12 a day, at the cheap hours."""
    run = run_of(station(with_peak(price) | changes), 24 * HOUR)
    assert_clean(run)
    assert sum(true_values(run, name) for name in "abc").max() == peak
    assert run.summary()["peak"] == pytest.approx(peak)
    assert messages(run, "peak")[-1].startswith(f"This day's peak of n is now {peak}.")
    least = least_with_peak(24, true_values(run, "level")[-1], price)
    assert least - 1e-6 <= -earned(run) <= 1.03 * least
    assert sum(cycle.profit for cycle in run.true_cycles()) == pytest.approx(earned(run))


@pytest.mark.parametrize(("price", "peak"), [(200, 3), (500, 2)])
def test_a_month_s_peak_is_weighed_against_what_it_saves_in_all_of_the_month(price, peak):
    """In thirty days a third pump saves 360, and in the two days that a schedule sees only 24."""
    run = run_of(station(with_peak(price, "month")), 3 * HOUR)
    assert sum(true_values(run, name) for name in "abc").max() == peak


@pytest.mark.long
def test_a_valve_comes_within_3_percent_of_a_linear_program_s_optimum():
    valve = {"inputs.a": {"min": 0, "max": 3, "initial": 0}}
    run = run_of(station(valve | with_peak(20), pumps="a"), 24 * HOUR)
    assert_clean(run)
    # The unknowns are each hour's flow, and then the peak.
    filling = np.column_stack([np.tri(24), np.zeros(24)])
    drawn = np.cumsum(DEMAND * 2)
    lowest = np.append(np.full(23, -0.3), true_values(run, "level")[-1])
    rows = np.vstack([filling, -filling, np.column_stack([np.eye(24), -np.ones(24)])])
    most = np.concatenate([8.3 + drawn, -lowest - drawn, np.zeros(24)])
    least = linprog([*PRICES * 2, 20], rows, most, bounds=(0, 3)).fun
    assert least - 1e-3 <= -earned(run) <= 1.03 * least


@pytest.mark.long
def test_a_window_that_sets_a_new_peak_is_charged_with_it():
    """To get through five hours with no pump, the tank has to be filled by all three."""
    changes = with_peak(500, "month") | {"equipment.all": {"takes": ["a", "b", "c"]}}
    run = run_of(station(changes), 4 * HOUR, ("all", 3.05 * HOUR, 7 * HOUR))
    assert sum(true_values(run, name) for name in "abc").max() == 3
    assert run.verdicts[0].cost == pytest.approx(500, rel=0.05)
