"""Sensors that lie, in closed loop. The heaters have a limit of 335 K, and can reach 350."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.base.errors import BadInputError
from gateway.control.estimation.changes import Change, ChangeHistory
from gateway.cycle.estimate.observer import Observer
from gateway.maintenance.planner import Planner
from gateway.model import Reading, Standing
from gateway.simulation.loop import Loop
from gateway.simulation.replay.replaying import replay
from plant_sim.faults import ActuatorFault
from tests.support import sensors
from tests.support.plants import make, write_site
from tests.support.sensors import deadband, frozen, quantized, retuned, sampled, showing

HEATERS, NOISY = make("heaters"), make("heaters", {"states.T.noise": 0.1})
REACTOR = make("reactor")
planner_of = functools.cache(lambda plant: Planner(plant.file))


def trial(plant, *arguments, **options):
    return sensors.trial(plant, *arguments, planner=planner_of(plant), **options)


def authorities(run):
    return [cycle.authority for cycle in run.store.cycles]


@pytest.mark.long(but=["near the limit"])
@pytest.mark.parametrize(
    ("plant", "start", "sensor"),
    [(HEATERS, 0, None), (HEATERS, 2, None), (HEATERS, 4, quantized(0.1)), (NOISY, 25, None)],
    ids=["from the start", "on the way", "near the limit", "steady and noisy"],
)
def test_the_only_sensor_frozen_is_an_alarm_and_then_a_shed(plant, start, sensor):
    run = trial(plant, start + 20, {"T": frozen(start, sensor=sensor)}, seed=1)
    [found] = run.told("T is bad (frozen), and is not used")
    assert run.told("Shed to the DCS, because T is bad (frozen)") == [found + 5]
    assert {e.severity for e in run.store.events if "frozen" in e.message} == {"alarm"}
    assert run.truth("T").max() < 335.5
    assert authorities(run)[-1] == "shed"


def test_a_frozen_sensor_stays_so_over_a_restart_and_until_it_moves():
    checkpoint = trial(HEATERS, 8, {"T": frozen(0)}).store.cycles[-1].checkpoint | {"time": 0}
    run = trial(
        HEATERS, 14, {"T": lambda k, v: 320 if k < 6 else v + k / 99}, checkpoint=checkpoint
    )
    assert run.told("frozen") == [0, 0]
    assert authorities(run)[:6] + authorities(run)[-1:] == ["shed"] * 6 + ["control"]


def test_a_loop_that_is_fed_one_value_finds_it_frozen():
    loop = Loop(HEATERS)
    assert [loop.step({"T": 320}).authority for _ in range(14)][-1] == "shed"
    assert "T is bad (frozen), and is not used." in loop.alarms


@pytest.mark.long(but=["4-lie"])
@pytest.mark.parametrize(
    ("seed", "sensor"),
    list(enumerate([None, quantized(0.1), quantized(1), quantized(2), deadband(0.5), sampled(2)])),
)
def test_a_sound_sensor_is_believed_through_a_wrong_model_a_step_and_a_lost_actuator(seed, sensor):
    random = np.random.default_rng(seed)
    run = trial(
        NOISY if seed % 2 else HEATERS,
        60,
        {"T": sensor} if sensor else {},
        true={"gain": random.choice([0.8, 0.95, 1.2]), "lag": random.uniform(500, 700)},
        upsets={20: retuned(ambient=random.uniform(280, 300))},
        faults=[ActuatorFault("electric", 40 * 60, position=0, hidden=True)],
        seed=seed,
    )
    assert run.told("is bad") == []


@settings(max_examples=30)
@given(st.floats(-0.2, 0.2), st.floats(0, 1), st.floats(-12, 12), st.sampled_from([1e-9, 0.5, 2]))
def test_with_the_heaters_left_alone_no_sound_sensor_is_ever_frozen(error, power, away, step):
    observer, settled = Observer(HEATERS, 5), 290 + 60 * power * (1 + error)
    for cycle in range(25):
        shown = quantized(step)(cycle, settled + away * np.exp(-cycle / 10))
        time, inputs = 60.0 * cycle, np.array([power, power])
        reading = Reading(Standing(time, time), np.array([shown]), np.empty(0), inputs, inputs)
        assert observer.update(reading, [(time, inputs)], ()).faults == {}


@pytest.fixture(scope="module")
def undisturbed():
    return trial(HEATERS, 24)


@pytest.mark.parametrize(
    "lies",
    [
        {"T": showing({15: 345})},
        {"T": showing({15: 320, 16: 321})},
        {"T": showing({14: 360, 15: 300, 16: 360, 17: 300})},
        {"T": showing({14: 0, 15: 0, 16: 0, 17: 0})},
        {"T": showing({15: 3.4e38})},
        {"steam": showing({15: 9999})},
    ],
    ids=["one", "two", "erratic", "a broken wire", "an error code", "a read-back"],
)
def test_wild_samples_move_no_valve_and_cause_no_redesign(undisturbed, lies):
    run = trial(HEATERS, 24, lies)
    for name in ("steam", "electric"):
        expected = undisturbed.column("inputs", name)
        assert run.column("inputs", name) == pytest.approx(expected, abs=0.005)
    assert run.told("Redesigned") == run.told("Shed") == []
    assert bool(run.told("T is bad")) == ("T" in lies)


def test_a_wild_first_sample_gives_way_to_the_second():
    run = trial(HEATERS, 4, {"T": showing({0: 400})})
    assert run.column("estimates", "T")[1:] == pytest.approx(run.truth("T")[1:], abs=0.05)


def test_a_jump_that_persists_is_believed_and_not_taken_for_a_mismatch():
    run = trial(HEATERS, 24, upsets={15: lambda process: process.state.__isub__(20)})
    assert run.told("T is bad (wild)") == [15]
    assert run.column("estimates", "T")[17:] == pytest.approx(run.truth("T")[17:], abs=0.05)
    assert run.told("Redesigned") == run.told("Shed") == []


def test_the_plant_file_says_what_is_plausible():
    plant = make("heaters", {"states.T.plausible": [300, 360], "states.T.max_jump": 1})
    run = trial(plant, 20, {"T": lambda k, value: value + 2 * (k == 8) if k < 12 else 299})
    assert run.told("T is bad (wild)") == [8]
    assert run.told("Shed to the DCS, because T is bad (implausible)") == [17]
    with pytest.raises(BadInputError, match=r"states\.T: plausible \(360 to 300\) must be"):
        make("heaters", {"states.T.plausible": [360, 300]})


@pytest.mark.parametrize(("spike", "rejected"), [(330, []), (0, [4]), (-9999, [4])])
def test_a_spike_in_a_disturbance_is_never_designed_for(spike, rejected):
    run = trial(REACTOR, 8, {"T_feed": showing({4: spike})})
    assert (run.told("T_feed is bad"), run.told("Redesigned")) == (rejected, [])


def test_the_unstable_reactor_loses_one_sample_at_most_to_a_real_jump():
    run = trial(REACTOR, 14, upsets={2: lambda process: process.state.__iadd__([0, 5])})
    assert np.flatnonzero(np.isnan(run.column("measurements", "T"))).tolist() == [2]
    assert run.truth("T").max() <= 405.05


def test_a_run_with_lying_sensors_is_replayed_exactly():
    site, stuck = write_site("heaters"), frozen(7)
    run = trial(HEATERS, 22, {"T": lambda k, value: stuck(k, value - 20 * (k == 2) - 9 * (k > 4))})
    assert np.isnan(run.column("measurements", "T")[:7]).nonzero()[0].tolist() == [2, 5, 6]
    assert run.told("frozen")
    for afresh in (False, True):
        pairs = list(replay(site, HEATERS, run.store.cycles, afresh=afresh))
        assert [pair.replayed.moves for pair in pairs] == [c.moves for c in run.store.cycles]


@pytest.mark.parametrize(("model_error", "is_noise"), [(0.0, False), (1.0, True)])
def test_a_wiggle_is_noise_only_if_the_model_does_not_explain_it(model_error, is_noise):
    history = ChangeHistory(scale=1.0, resolution=1e-6)
    for step in [0.01, -0.01] * 6:
        history.add(Change(step, repeats=0, periods=1.0, model_error=model_error * step), 0.5)
    assert history.was_noisy(0.5) == is_noise
