"""An unstable plant through windows and failures."""

import numpy as np
import pytest

from gateway.base.errors import UnsafeError
from gateway.simulation.strategy import Strategy
from plant_sim.script import Change
from tests.support.generated import random_plant
from tests.support.plants import make
from tests.support.runs import assert_clean, messages, run_of, statuses, true_values

COOLER = ("cooler", 300, 600)


@pytest.mark.parametrize("horizon", [10, 3])
@pytest.mark.long
def test_prepared_it_keeps_its_limit_and_most_of_its_profit(horizon):
    run = run_of(make("reactor", {"control.horizon": horizon}), 900, COOLER)
    assert_clean(run)
    assert true_values(run, "T").max() <= 405
    assert set(true_values(run, "cooler", 299, 600)) == {0}
    for start, end, optimum in ((100, 270, 69.26), (400, 600, 39.26), (700, 900, 69.26)):
        assert true_values(run, "profit", start, end).min() >= 0.85 * optimum
    assert statuses(run) == ["preparing", "ready", "active", "done"]

    cooler, heater = (true_values(run, name) for name in ("cooler", "heater"))
    easing = np.diff(cooler[290:300])
    assert -1e-4 < easing.min() <= easing.max() < 16, "it goes smoothly to rest, and stays"
    assert np.minimum(heater, -cooler)[600:].max() < 1, "it never runs against the heater"


@pytest.mark.long
def test_unprepared_it_runs_away_and_is_then_recovered():
    run = run_of(make("reactor"), 300, ("cooler", 100, 300), strategy=Strategy.REACTIVE)
    assert true_values(run, "T").max() > 470
    assert 400 < true_values(run, "T", 280).min() < 405


@pytest.mark.long
def test_too_little_notice_is_refused_and_the_start_that_is_named_works():
    plant = make(
        "reactor",
        {"states.CA.initial": 0.644, "states.T.initial": 405, "inputs.cooler.initial": -32},
    )
    with pytest.raises(UnsafeError, match=r"too little time.*T would reach 4\d\d") as refusal:
        run_of(plant, 100, ("cooler", 3, 60))
    start = refusal.value.details["safe_start"]
    assert_clean(run_of(plant, 150, ("cooler", start, start + 57)))

    forced = run_of(plant, 60, ("cooler", 3, 60), force=True)
    assert "at_risk" in messages(forced, "window")[0]
    assert 405 < true_values(forced, "T").max() < 460, "the best effort still beats no notice"


@pytest.mark.long
@pytest.mark.parametrize(
    "windows",
    [
        [("heater", 60, 150), ("cooler", 100, 200)],
        [("cooler", 60, 120), ("heater", 120, 180)],
        [("cooler", 60, 120), ("cooler", 125, 180)],
        [("cooler", 60, 120), ("feed", 130, 180)],
        [("cooler", 80, 150), ("heater", 82, 100)],
        [("cooler", 60.4, 120.6)],
    ],
    ids=[
        "overlapping",
        "back to back",
        "twice",
        "then one that holds",
        "opening together",
        "off the grid",
    ],
)
def test_windows_that_bear_on_each_other(windows):
    run = run_of(make("reactor"), 300, *windows)
    assert_clean(run)
    for name, start, end in windows:
        assert len(set(true_values(run, name, start - 1, end))) == 1
    assert true_values(run, "profit", 280).min() > 0.85 * 69.26


@pytest.mark.long
def test_a_late_repair_is_waited_out_in_the_maintenance_region():
    run = run_of(make("reactor"), 300, ("cooler", 60, 100), failures=[("cooler", 100, 220)])
    assert_clean(run)
    assert all("without cooler" in cycle.reason for cycle in run.cycles[60:220])
    assert "is not back yet" in messages(run, "window")[-2]
    assert messages(run, "actuator") == []


@pytest.mark.long
def test_a_slow_cooler_is_brought_to_rest_within_its_rate_limit():
    run = run_of(
        make("reactor", {"inputs.cooler.max_rate": 1, "inputs.feed.max_rate": 0.2}),
        400,
        ("cooler", 200, 280),
    )
    assert_clean(run)
    cooler = true_values(run, "cooler")
    assert abs(cooler[1:] - cooler[:-1]).max() <= 1 + 1e-9
    assert (cooler[100] < -25, cooler[199]) == (True, 0)


@pytest.mark.long
@pytest.mark.parametrize("actuator", ["heater", "feed"])
def test_a_failure_that_can_be_survived_is_parked_and_returned_from(actuator):
    run = run_of(make("reactor"), 240, failures=[(actuator, 80, 160)])
    assert_clean(run)
    assert f"without {actuator}" in run.cycles[150].reason
    assert "all actuators in service" in run.cycles[-1].reason
    assert messages(run, "actuator") == [
        f"{actuator} has failed: its permit is off, and it has no window.",
        f"Cleared: actuator {actuator}.",
    ]


@pytest.mark.long
def test_a_disturbance_that_moves_the_optimum_brings_a_new_design():
    """A feed 20 K colder lets 0.1 more react, which earns 100 - 10 (1 + 1/k) times that: 8.3."""
    run = run_of(make("reactor"), 400, changes=[Change("T_feed", 150, 290)])
    assert_clean(run)
    assert messages(run, "design")
    gain = true_values(run, "profit", 380).mean() - true_values(run, "profit", 130, 150).mean()
    assert gain == pytest.approx(8.3, abs=1)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(16))
def test_a_window_that_is_feasible_by_construction_is_accepted_and_safe(seed):
    run = run_of(random_plant(seed, feasible=True), 240, ("spare", 150, 200))
    assert_clean(run)
    assert len(set(true_values(run, "spare", 149, 200))) == 1


@pytest.mark.long
@pytest.mark.parametrize("seed", range(100, 116))
def test_any_window_is_refused_with_a_reason_or_safe(seed):
    start = (3, 20, 80)[seed % 3]
    try:
        outcome = run_of(
            random_plant(seed, feasible=False), start + 100, ("spare", start, start + 60)
        ).summary()
    except UnsafeError as refusal:
        outcome = refusal.details
    assert outcome.get("limit_violations") == 0 or (outcome["reason"] and outcome["remedy"])
