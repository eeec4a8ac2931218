"""Windows that are ridden out on stored inventory.

The reservoir loses half a metre an hour with its pump out, so it lasts 8 hours from full.
"""

import numpy as np
import pytest

from benchmarks.bound import least_cost
from gateway.base.errors import UnsafeError
from gateway.connections.store.database import Database
from gateway.model import Outage
from gateway.simulation.strategy import Strategy
from plant_sim.script import Change
from tests.support import cases
from tests.support.generated import inventory_plant
from tests.support.history import record
from tests.support.plants import make, write_site
from tests.support.replays import assert_replays
from tests.support.runs import assert_clean, earned, messages, run_of, statuses, true_values

HOUR = 3600
NOON = 12 * HOUR
USUAL = ["preparing", "ready", "active", "done"]


def refusal_of(plant, *outages, **options):
    with pytest.raises(UnsafeError) as refusal:
        run_of(plant, plant.period, *outages, **options)
    return refusal.value.details


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "duration", "window", "best"),
    [
        ("reservoir", 86400, ("pump", 43200, 57600), 1.307),
        ("silo", 172800, ("mill_a", 86400, 122400), 1132),
    ],
    ids=["reservoir", "silo"],
)
def test_a_window_costs_little_more_than_the_best_possible(name, duration, window, best):
    plant = make(name, {"control.overrun": 0})
    assert least_cost(plant, duration, [Outage(*window)]) == pytest.approx(best, rel=0.002)
    run = run_of(plant, duration, window)
    assert_clean(run)
    assert earned(run_of(plant, duration)) - earned(run) <= 1.25 * best
    assert statuses(run) == USUAL
    assert messages(run, "hold") == []
    assert (run.verdicts[0].hold_time is None) == (name == "silo")
    assert run.cycles[-1].mode == "economic"


@pytest.mark.long
def test_a_window_that_is_too_long_is_told_the_longest_and_that_survives_running_late():
    plant = make("reservoir")
    refusal = refusal_of(plant, ("pump", NOON, NOON + 7.5 * HOUR))
    longest = refusal["longest_safe"]
    assert 5.5 * HOUR < longest < 6.4 * HOUR
    assert refusal["hold_time"] == pytest.approx(8 * HOUR - 2 * plant.period, rel=0.005)
    assert "level reaches its limit of 1 m" in refusal["reason"]

    end, back = NOON + longest, NOON + 1.2 * longest
    run = run_of(plant, back + HOUR, ("pump", NOON, end), failures=[("pump", end, back)])
    assert_clean(run)
    assert "at_risk" not in statuses(run)
    alarm = next(event for event in run.events if event.kind == "hold")
    assert (alarm.severity, "unless pump comes back" in alarm.message) == ("alarm", True)
    assert end <= alarm.time.timestamp() <= end + plant.period


@pytest.mark.long
def test_a_forced_window_fills_to_the_brim_and_no_further_and_is_never_safe():
    run = run_of(make("reservoir"), 86400, ("pump", NOON, NOON + 10 * HOUR), force=True)
    assert 4.98 < true_values(run, "level").max() <= 5.001
    assert true_values(run, "level", 0, NOON + 7.7 * HOUR).min() >= 1
    assert "ready" not in statuses(run)
    assert min(e.time.timestamp() for e in run.events if e.kind == "hold") == NOON


@pytest.mark.long
def test_with_too_little_notice_to_fill_up_a_later_start_is_named():
    plant = make("reservoir")
    refusal = refusal_of(plant, ("pump", HOUR, 6 * HOUR))
    # The pump adds 0.75 m in an hour, to the 1 m that is in hand.
    assert 3 * HOUR < refusal["hold_time"] < 3.5 * HOUR
    start = refusal["safe_start"]
    assert_clean(run_of(plant, start + 6 * HOUR, ("pump", start, start + 5 * HOUR)))


@pytest.mark.long
def test_a_rise_in_demand_raises_the_alarm_at_once_and_withdraws_safe_to_isolate():
    plant, rise = make("reservoir", {"states.level.initial": 4}), 2 * HOUR
    run = run_of(
        plant, rise + HOUR, ("pump", HOUR, 5 * HOUR), changes=[Change("demand", rise, 200)]
    )
    alarm = next(event for event in run.events if event.kind == "hold")
    assert (alarm.time.timestamp(), alarm.severity) == (rise, "alarm")
    left = true_values(run, "level", 0, rise)[-1] - 1
    assert 2 < left < 3, "at a metre an hour, that is short of the three that remain"
    assert f"in {left:.3g} h" in alarm.message
    assert statuses(run) == ["preparing", "ready", "active", "at_risk"]


@pytest.mark.long
def test_a_forecast_of_demand_is_stocked_for_and_may_refuse_the_window():
    def peak(demand):
        changes = [Change("demand", NOON + HOUR, demand), Change("demand", NOON + 3 * HOUR, 100)]
        return {"changes": changes, "foreseen": True}

    plant, window = make("reservoir"), ("pump", NOON, NOON + 4 * HOUR)
    run = run_of(plant, 18 * HOUR, window, **peak(200))
    assert_clean(run)
    assert (statuses(run), messages(run, "hold")) == (USUAL, [])
    assert true_values(run, "level").max() > 1 + 5 * 0.5 + 1
    assert refusal_of(plant, window, **peak(300))["longest_safe"] < 4 * HOUR


@pytest.mark.long
def test_it_stocks_up_while_power_is_cheap():
    changes = {"parameters.tariff": None, "disturbances.tariff": {"initial": 0.0004}}
    dear = [Change("tariff", 6 * HOUR, 0.002), Change("tariff", NOON, 0.0004)]
    window = "pump", NOON, NOON + 2 * HOUR
    run = run_of(make("reservoir", changes), 15 * HOUR, window, changes=dear, foreseen=True)
    assert_clean(run)
    assert true_values(run, "level", 0, 6 * HOUR)[-1] > 4.9


@pytest.mark.long
def test_two_windows_with_too_little_time_to_refill_are_judged_together():
    plant, first = make("reservoir"), ("pump", NOON, NOON + 5 * HOUR)
    assert refusal_of(plant, first, ("pump", 18.5 * HOUR, 23.5 * HOUR))["hold_time"] is not None
    run = run_of(plant, 30 * HOUR, first, ("pump", 23 * HOUR, 28 * HOUR))
    assert_clean(run)
    assert statuses(run).count("ready") == 2


@pytest.mark.parametrize("area", [180, 220])
@pytest.mark.long
def test_with_noise_and_a_wrong_model_it_keeps_the_limits_and_its_word(area):
    plant = make("reservoir", {"states.level.noise": 0.01})
    window = "pump", NOON, NOON + 4 * HOUR
    run = run_of(plant, 20 * HOUR, window, noise_seed=area, true_parameters={"area": area})
    assert run.summary()["limit_violations"] == 0
    assert statuses(run) == USUAL


@pytest.mark.long
def test_a_ride_replays_move_for_move():
    site = write_site("reservoir")
    run = run_of(site.plant, 8 * HOUR, ("pump", 3 * HOUR, 5 * HOUR))
    with Database(site) as database:
        record(database, run.cycles)
    assert "window_plan" in {cycle.mode for cycle in run.cycles}
    assert_replays(site)


def test_after_a_failure_the_spare_goes_flat_out_at_once_and_the_time_is_told():
    run = run_of(cases.surge(), 500, failures=[("pumpA", 100, 400)])
    assert_clean(run)
    assert true_values(run, "pumpB", 100, 400) == pytest.approx(2, abs=1e-3)
    assert true_values(run, "L").max() == pytest.approx(8, abs=0.01)
    assert (
        messages(run, "hold")[0] == "L reaches its limit of 9 in 6.67 min, unless pumpA comes back."
    )
    assert run.cycles[30].reason.endswith("L reaches its limit of 9 in 3.33 min.")


@pytest.mark.long
def test_a_tank_that_drains_to_its_limit_has_a_safe_window():
    run = run_of(cases.drain(), 700, ("a", 300, 600))
    assert_clean(run)
    assert (run.verdicts[0].hold_time, statuses(run)) == (None, USUAL)
    assert true_values(run, "h1", 500, 600) == pytest.approx(0, abs=1e-4)


@pytest.mark.long
def test_a_tank_that_can_only_run_empty_starts_no_countdown():
    run = run_of(cases.drain(), 320, failures=[("a", 296, 600)])
    assert messages(run, "actuator")
    assert not messages(run, "hold")


@pytest.mark.long
def test_a_level_that_is_steered_exactly_to_a_standstill_is_not_taken_for_frozen():
    run = run_of(make("silo"), 93000, failures=[("mill_a", 85200, 93000)])
    assert np.ptp(true_values(run, "silo", 87600)) < 1e-6
    assert not messages(run, "measurement")


@pytest.mark.parametrize("units", [{"money": 1e-3}, {"pascals": 1e5}], ids=["money", "pressure"])
@pytest.mark.long
def test_no_move_depends_on_a_unit(units):
    runs = [run_of(cases.scaled(**each), 300, ("dose", 100, 200)) for each in ({}, units)]
    first, second = (np.array([p.inputs for p in r.periods]) / r.plant.input_scale for r in runs)
    assert np.abs(first - second).max() < 1e-4


@pytest.mark.parametrize(
    ("plant", "duration", "window"),
    [
        (cases.surge, 900, ("pumpA", 300, 360)),
        (cases.drain, 900, ("a", 300, 600)),
        (cases.scaled, 300, ("dose", 100, 200)),
        (lambda: make("benzene"), 1800, ("Q1", 600, 1200)),
        (lambda: make("benzene"), 1800, ("Q4", 400, 1200)),
    ],
    ids=["surge", "drain", "scaled", "benzene-Q1", "benzene-Q4"],
)
@pytest.mark.long
def test_knowing_of_a_window_earns_at_least_what_not_knowing_does(plant, duration, window):
    plant, (name, start, end) = plant(), window
    proactive = run_of(plant, duration, window)
    reactive = run_of(
        plant, duration, (name, start - 2 * plant.period, end), strategy=Strategy.REACTIVE
    )
    for run in (proactive, reactive):
        assert_clean(run)
    assert proactive.mean_profit >= reactive.mean_profit


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.long
def test_a_window_that_the_stores_cover_with_a_margin_is_accepted_and_kept(seed):
    plant, lasts = inventory_plant(seed)
    length = plant.period * round(0.6 * lasts / plant.period)
    run = run_of(plant, 4.5 * length, ("pump", 3 * length, 4 * length))
    assert_clean(run)
    assert statuses(run) == USUAL


@pytest.mark.parametrize("seed", range(100, 112))
@pytest.mark.long
def test_any_window_with_no_steady_state_is_kept_or_else_its_longest_safe_is(seed):
    (plant, lasts), random = inventory_plant(seed), np.random.default_rng(seed)
    start, length = lasts * random.uniform(0.1, 1.5), lasts * random.uniform(0.5, 2)
    try:
        run = run_of(plant, start + 1.3 * length, ("pump", start, start + length))
    except UnsafeError as refusal:
        length = refusal.details["longest_safe"]
        run = run_of(plant, start + 1.3 * length, ("pump", start, start + length))
    assert run.verdicts[0].hold_time > length
    assert_clean(run)
    assert statuses(run)[:3] == USUAL[:3]


@pytest.mark.long
def test_a_trip_while_stocking_up_is_a_failure_and_not_an_early_start():
    trip = [("pump", 2 * HOUR, 3 * HOUR)]
    run = run_of(make("reservoir"), 17 * HOUR, ("pump", NOON, NOON + 4 * HOUR), failures=trip)
    assert run.summary()["limit_violations"] == 0
    assert messages(run, "actuator")[0].startswith("pump has failed")
    assert min(e.time.timestamp() for e in run.events if "is ready" in e.message) > NOON - HOUR
