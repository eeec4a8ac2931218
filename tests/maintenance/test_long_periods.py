"""A window's margins are seconds, however long the period is."""

import numpy as np
import pytest

from gateway.model import Outage, Situation, cadence
from gateway.simulation.loop import Loop
from gateway.simulation.simulate import Scenario, simulate
from tests.support.brisk_windows import READY_MARGIN, run_story
from tests.support.offline import HOUR, Running, case
from tests.support.random_windows import TOLERANCE

SWITCHED = {
    "values": [0, 1],
    "initial": 1,
    "offline": 0,
    "min_on": 1800,
    "min_off": 1800,
    "start_cost": 5,
}
PLANTS = {
    "plain": {},
    "noise": {"states.level.noise": 0.01},
    "slow valve": {"inputs.pump.max_rate": 1 / 900},
    "dead time": {"inputs.pump.delay": 500, "states.level.initial": 68},
    "switched": {
        "inputs.pump": SWITCHED,
        "states.level.initial": 69,
        "states.level.max": 72,
        "control.horizon": 6,
    },
    "budget": {"inputs.pump.average": {"value": 0.72, "window": 24 * HOUR}},
}


def times_of(cycles):
    return np.array([cycle.time.timestamp() for cycle in cycles])


def told_at(events, text):
    return [each.time.timestamp() for each in events if text in each.message]


@pytest.mark.parametrize(
    ("control", "ready_margin", "hand_over_period"),
    [
        ({"period": 1}, 1, 1),
        ({"period": 300}, 300, 300),
        ({"period": 60, "ready_margin": 10}, 10, 60),
        ({"period": 300, "ready_margin": 100}, 100, 60),
        ({"period": 3600}, 300, 60),
        ({"period": 3600, "ready_margin": 7200}, 7200, 60),
        ({"period": 3600, "hand_over_period": 20}, 300, 20),
        ({"period": 3600, "hand_over_period": 9999}, 300, 3600),
    ],
)
def test_the_default_margins(control, ready_margin, hand_over_period):
    plant = case("hourly", {"control": control | {"horizon": 4}})
    assert (plant.ready_margin, plant.hand_over_period) == (ready_margin, hand_over_period)


@pytest.mark.parametrize("seed", range(20))
def test_cycles_fall_on_each_instant_of_a_window_and_stay_on_the_hour(seed):
    random = np.random.default_rng(seed)
    plant, first = case("hourly"), 1.8e9 + random.uniform(0, HOUR)
    start = first + random.uniform(400, 4 * HOUR)
    window = Outage("pump", start, start + random.uniform(10, 3 * HOUR))
    point = plant.states.initial, plant.nominal, plant.inputs.initial
    times = [first]
    while times[-1] < first + 8 * HOUR:
        now = Situation(times[-1], *point, outages=(window,), regular_cycle=first)
        times.append(now.time + cadence.seconds_to_next_cycle(plant, now))
    hours = first + HOUR * np.arange(9)
    due = np.array([*hours, *(start - 60 * np.arange(7)), window.end])
    gaps = np.abs(np.subtract.outer(times, due))
    assert gaps.min(axis=0).max() <= 1
    assert gaps.min(axis=1).max() <= 1


@pytest.mark.parametrize(
    ("kind", "start"),
    [
        ("plain", 12 * HOUR),
        ("plain", 12 * HOUR + 200),
        ("noise", 12 * HOUR + 1234.5),
        pytest.param("slow valve", 12 * HOUR + 2000, marks=pytest.mark.long),
        pytest.param("budget", 12 * HOUR + 2000, marks=pytest.mark.long),
        pytest.param("dead time", 12 * HOUR + 3000, marks=pytest.mark.long),
        # This tank cannot last until the next regular cycle, so the pump is needed at once.
        pytest.param("switched", 11 * HOUR + 500, marks=pytest.mark.long),
    ],
)
def test_a_two_hour_job_keeps_the_pump_off_for_little_longer(kind, start):
    plant, end = case("hourly", PLANTS[kind]), start + 2 * HOUR
    run = simulate(plant, Scenario(end + 3 * HOUR, [Outage("pump", start, end)], noise_seed=1))
    assert (run.summary()["limit_violations"], run.summary()["fallbacks"]) == (0, 0)
    [ready] = told_at(run.events, "is ready")
    assert start - 360 <= ready <= start - 300
    assert not told_at(run.events, "at_risk")

    times = times_of(run.cycles)
    pump = np.array([each.inputs[0] for each in run.periods])
    restarted = times[(pump > 0.005) & (times > start)][0]
    stopped = times[np.flatnonzero((pump > 0.005) & (times < start))[-1] + 1]
    assert restarted == pytest.approx(end, abs=1)
    # A pump that is either on or off has to stop sooner, when the tank is full.
    assert restarted - stopped <= 2.25 * HOUR or kind == "switched"

    # The tank's balance, from the times in the history alone.
    seconds = np.diff(times)
    assert (np.abs(np.diff(pump))[:-1] <= plant.max_rates[0] * seconds[1:] + 1e-6).all()
    if kind != "dead time":
        gained = (2.3 * pump[:-1] - 1.65) @ seconds / HOUR
        assert run.periods[-1].state[0] - run.periods[0].state[0] == pytest.approx(gained, abs=1e-4)
    starts = np.count_nonzero(np.diff(pump[:-1] > 0, prepend=True) & (pump[:-1] > 0))
    spent = 300 * pump[:-1] @ seconds / HOUR + starts * plant.file.inputs["pump"].start_cost
    recorded = np.array([cycle.profit for cycle in run.cycles[:-1]])
    assert recorded @ seconds / HOUR == pytest.approx(-spent)
    errors = [
        c.estimates["level"] - p.state[0] for c, p in zip(run.cycles, run.periods, strict=True)
    ]
    assert np.abs(errors).max() < 0.04


def test_a_new_booking_and_an_early_hand_back_do_not_wait_for_the_hour():
    running = Running(case("hourly", {"states.level.initial": 71}))
    booked = Running(case("hourly"), ("pump", 1000, 4000)).store.windows

    def edit(cycle):
        if cycle.time.timestamp() == 0:
            running.store.windows = booked
        if cycle.time.timestamp() == 1000:
            running.store.windows = ()

    running._offline.run(HOUR + 1, edit)
    assert times_of(running.store.cycles).tolist() == [0, 1, 640, 700, 760, 1000, 1001, HOUR]
    assert told_at(running.store.events, "is ready") == [700]
    assert told_at(running.store.events, "handed back") == [1001]


def test_a_loop_that_is_stepped_by_the_hour_hands_over_at_one_of_its_own_steps():
    plant = case("hourly", {"states.level.max": 80, "states.level.initial": 78})
    loop, level, pumps = Loop(plant, [Outage("pump", 3 * HOUR, 4 * HOUR)]), 78.0, []
    for _ in range(4):
        pumps.append(loop.step({"level": level}).inputs["pump"])
        level += 2.3 * pumps[-1] - 1.65
    assert pumps[1:] == [0, 0, 0]


@pytest.mark.long
@pytest.mark.parametrize(
    "seeds", [(3, 1), (6, 1), (20, 2)], ids=["unstable", "equipment", "level that stands still"]
)
def test_a_seeded_window_is_ready_in_time_and_keeps_the_limits(seeds):
    result = run_story(*seeds)
    assert result.accepted
    assert result.breach <= TOLERANCE
    assert result.least_notice >= READY_MARGIN - 1e-3
