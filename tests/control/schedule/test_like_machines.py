"""Machines that are alike: the search decides how many run, and then which."""

import numpy as np
import pytest

from gateway.control.schedule.stagewise import suits_stagewise_search
from gateway.model.running import interchangeable_machines
from tests.support.runs import assert_clean, earned, run_of, statuses, true_values
from tests.support.station import HOUR, least_cost, station


@pytest.mark.parametrize(
    ("changes", "groups"),
    [
        ({}, [["a", "b", "c"]]),
        ({"states.level.rate": "sqrt(c + a + b) * (1 - level / 20) - demand"}, [["a", "b", "c"]]),
        ({"economics.profit": "-price * n - 0.01 * a"}, [["b", "c"]]),
        ({"states.level.rate": "n - demand - 0.1 * b * level"}, [["a", "c"]]),
        ({"inputs.c": {"values": [0, 1], "initial": 0, "max_starts": 2}}, [["a", "b"]]),
        ({"rules": {"assist": "b <= a"}}, []),
        ({"rules": {"supply": "a + b + c <= 2"}}, [["a", "b", "c"]]),
        ({"economics.peak": {"value": "n + c", "price": 1, "every": "day"}}, [["a", "b"]]),
        (
            {"disturbances.fouled": {"initial": 0}, "states.level.rate": "n - fouled * a - demand"},
            [["b", "c"]],
        ),
    ],
)
def test_they_are_known_by_the_equations(changes, groups):
    assert interchangeable_machines(station(changes)) == groups


def test_a_station_of_eight_is_still_searched_stage_by_stage():
    assert suits_stagewise_search(station(pumps="abcdefgh"))


@pytest.mark.long
def test_with_no_limit_on_starts_they_take_turns():
    """One pump is enough, and runs for three hours of each twelve."""
    run = run_of(station({"states.level.rate": "4 * n - 1", "states.level.max": 9.3}), 27 * HOUR)
    assert [true_values(run, name).sum() for name in "abc"] == [3, 3, 3]


@pytest.mark.long
def test_three_pumps_share_their_starts_and_lose_nothing_by_it():
    """The best day needs six starts, which the three have between them."""
    run = run_of(station(max_starts=2), 24 * HOUR)
    assert_clean(run)
    assert -earned(run) == pytest.approx(least_cost(24, true_values(run, "level")[-1]))
    for name in "abc":
        assert (np.diff(true_values(run, name), prepend=0) > 0).sum() <= 2


@pytest.mark.long
@pytest.mark.parametrize("name", ["a", "c"])
def test_any_one_of_them_can_be_booked_and_the_others_take_over(name):
    run = run_of(station(max_starts=3), 16 * HOUR, (name, 7 * HOUR, 13 * HOUR))
    assert_clean(run)
    assert statuses(run)[-3:] == ["ready", "active", "done"]
    assert not true_values(run, name, 7 * HOUR, 13 * HOUR).any()
