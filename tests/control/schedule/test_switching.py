"""Inputs that take only some values."""

import itertools

import numpy as np
import pytest

from gateway.control.schedule.mixed import MixedProgram
from gateway.cycle.write.gate import safe_setpoints
from gateway.model import Limit
from plant_sim.faults import ActuatorFault
from tests.support import pumps
from tests.support.plants import make
from tests.support.runs import assert_clean, earned, run_of, statuses, true_values


@pytest.mark.long
def test_the_pumps_cost_little_more_than_their_exact_schedule():
    window = range(48, 60)
    assert pumps.least_cost(96, 3, window) == pytest.approx(243.98)
    plant = make("pumps")
    run = run_of(plant, 172800, ("big", 86400, 108000), changes=pumps.changes(), foreseen=True)
    assert_clean(run)
    big, small = (true_values(run, name) for name in ("big", "small"))
    assert {*big, *small} == {0, 1}
    times = np.array([cycle.time.timestamp() for cycle in run.cycles])
    for on in (big, small):
        assert np.diff(times[1:][np.diff(on) != 0]).min() >= 3600
    assert not true_values(run, "big", 86400 - 360, 108000).any()
    prices = np.array([row["price"] for row in pumps.tariff()])[(times // 3600).astype(int)]
    hours = np.diff(times, append=172800) / 3600
    starts = [np.count_nonzero(np.diff(on, prepend=was) > 0) for on, was in ((big, 1), (small, 0))]
    cost = prices * hours @ (45 * big + 34 * small) + np.dot(starts, pumps.START_COSTS)
    assert -earned(run) == pytest.approx(cost)
    assert cost <= 1.03 * pumps.least_cost(96, true_values(run, "level")[-1], window)


@pytest.mark.long
def test_starts_in_a_day_are_counted_across_the_whole_day():
    def most_starts(limit):
        changes = {"inputs.small": None, "states.level.rate": "(120 * big - demand) / 300"}
        changes |= {"economics.profit": "-big - level", "inputs.big.start_cost": 0} | limit
        run = run_of(make("pumps", changes | {"control.horizon": 16}), 60 * 1800)
        assert_clean(run)
        starts = np.diff(true_values(run, "big"), prepend=1) > 0
        return np.convolve(starts, np.ones(48)).max()

    assert most_starts({}) > 6
    assert most_starts({"inputs.big.max_starts": 6}) == 6


@pytest.mark.long
def test_the_standby_is_running_before_the_duty_pump_is_ready():
    run = run_of(make("header"), 50, ("duty", 30, 45))
    assert_clean(run)
    assert statuses(run) == ["preparing", "ready", "active", "done"]
    [ready] = (e.time.timestamp() for e in run.events if (e.details or {}).get("status") == "ready")
    assert true_values(run, "standby", ready - 1, 30).min() == 1


@pytest.mark.long
def test_a_standby_that_does_not_start_keeps_the_window_from_being_ready():
    stuck = ActuatorFault("standby", 0, position=0.0, strength=0.0)
    run = run_of(make("header"), 32, ("duty", 30, 45), faults=[stuck])
    assert "ready" not in statuses(run)


@pytest.mark.long
def test_a_stepped_fan_and_a_valve_share_a_nonlinear_duty():
    """At 335 K, 40 steam + 20 √fan / √2 = 45. Each step of the fan costs less than its steam."""
    changes = {
        "inputs.electric": None,
        "states.T.min": 300,
        "inputs.fan": {"values": [0, 1, 2, 3], "initial": 0},
        "states.T.rate": "(ambient - T + 40 * steam + 20 * sqrt(fan / 2 + 1e-6)) / lag",
        "economics.profit": "T - 290 - 20 * steam^2 - fan^2",
    }
    run = run_of(make("heaters", changes), 3000)
    assert_clean(run)
    costs = {fan: 20 * ((45 - 20 * (fan / 2) ** 0.5) / 40) ** 2 + fan**2 for fan in range(4)}
    assert set(true_values(run, "fan")) <= set(costs)
    assert true_values(run, "profit", 2400).mean() == pytest.approx(
        45 - min(costs.values()), rel=0.02
    )


@pytest.mark.parametrize(
    ("wanted", "limit", "written"),
    [(0.4, (), {"big": 0}), (0.4, (0.2, 1), {"big": 1}), (1, (0.2, 0.8), {})],
)
def test_nothing_but_one_of_its_values_is_written(wanted, limit, written):
    inputs = make("pumps").narrowed((Limit("big", *limit),)).inputs
    assert safe_setpoints(np.array([wanted, 0]), inputs, ["small"]) == written


@pytest.mark.parametrize("seed", range(5))
def test_a_search_that_is_cut_short_is_no_worse_than_the_schedule_in_hand(seed, monkeypatch):
    """The best packing of a knapsack is found by trying all. One that cannot fit is ignored."""
    monkeypatch.setattr("gateway.control.schedule.mixed._GAP", 10.0)
    weights = np.random.default_rng(seed).uniform(1, 2, 12)
    worths = weights + 0.1
    packings = np.array(list(itertools.product([0.0, 1.0], repeat=12)))
    fitting = packings[packings @ weights <= 8]
    best = fitting[(fitting @ worths).argmax()]

    def solved(suggestion):
        program = MixedProgram()
        packed = program.variables(-worths, 0.0, 1.0, whole=True)
        program.rows(0.0, 8.0, (weights[None], packed))
        program.suggest(packed, suggestion)
        return program.solve(np.inf)

    assert solved(best) @ worths == pytest.approx(best @ worths)
    assert solved(np.ones(12)) @ weights <= 8
