"""Plants with dead time, responses and analysers in closed loop."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import corpus
from gateway.base.errors import UnsafeError
from gateway.control.estimation.linearization import Linearizer
from gateway.model import Integrator, Outage, Plant
from gateway.simulation.simulate import Scenario, simulate
from plant_sim.script import Change
from tests.support.generated import response_plant
from tests.support.plants import data_of, make, one_response
from tests.support.runs import assert_clean, earned, messages, run_of, statuses, true_values

ANALYSERS = {f"outputs.{n}.{key}": 600 for n in ("top", "bottom") for key in ("sample", "delay")}


def run_on(true, plant, duration, *outages, **options):
    """The simulated plant is another than the model."""

    class Model(Plant):
        def with_parameters(self, _):
            return true

    return simulate(Model(plant.file), Scenario(duration, [Outage(*o) for o in outages], **options))


@pytest.mark.long
def test_the_column_saves_its_steam_and_keeps_its_specifications_as_the_feed_steps():
    run = run_of(make("column"), 10800, changes=[Change("feed", 7200, 2.55)])
    assert run.summary()["fallbacks"] == 0
    assert true_values(run, "steam", 6000, 7200).max() < 1.6449 + 0.1 * (1.71 - 1.6449)
    assert true_values(run, "top").min() > 96 - 0.02
    assert true_values(run, "bottom").max() < 1 + 0.02
    assert set(run.cycles[-1].estimates) == {"top", "bottom"}


@pytest.mark.parametrize("analysed", ["", "analysed"])
@pytest.mark.parametrize("gains", [(1.2, 1.2), (0.8, 0.8), (1.2, 0.8)], ids=str)
@pytest.mark.long
def test_with_wrong_gains_and_longer_dead_times_the_column_has_no_offset(gains, analysed):
    changes = ANALYSERS if analysed else {}
    data, factors = data_of("column", changes), iter(gains * 3)
    for output in data["outputs"].values():
        for source, text in output["response"].items():
            output["response"][source] = f"{next(factors)} * exp(-2*s) * {text}"
    duration = 30000 if analysed else 15000
    run = run_on(make(data), make("column", changes), duration)
    assert run.summary()["fallbacks"] == 0
    for name, limit in (("top", 96), ("bottom", 1)):
        assert np.abs(true_values(run, name, duration - 1800) - limit).max() < 0.005


@pytest.mark.long(but=["2 * exp(-3.3*s)"])
@pytest.mark.parametrize(
    "text",
    ["2 * exp(-100.5*s) / (6*s + 1)", "(1 - 3*s) * 2 / (3*s + 1)^2", "2 * exp(-3.3*s)"],
)
def test_an_output_is_taken_to_its_limit_and_no_further(text):
    run = run_of(one_response(text), 150 if "100" in text else 50)
    assert_clean(run)
    assert true_values(run, "y")[-1] == pytest.approx(12, abs=0.02)


@pytest.mark.long
def test_an_integrator_with_a_leak_that_the_model_lacks_has_no_offset():
    leak = {"outputs.y.response.d": "0.05/s", "disturbances.d.initial": 0}
    model = one_response("0.2 * exp(-2.5*s) / s", leak | {"outputs.y.response.d": "0"})
    true = one_response("0.2 * exp(-2.5*s) / s", leak)
    run = run_on(true, model, 120, changes=[Change("d", 0, 2)])
    assert true_values(run, "y", 100) == pytest.approx(12, abs=0.01)
    assert true_values(run, "u")[-1] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("start", [600, 9000, 12000])
@pytest.mark.long
def test_a_window_on_the_column_is_accepted_at_its_true_cost_and_raises_no_alarm(start):
    plant, duration = make("column"), start + 8400
    run = run_of(plant, duration, ("reflux", start, start + 6000))
    assert_clean(run)
    assert {event.severity for event in run.events} == {"info"}
    lost = earned(run_of(plant, duration)) - earned(run)
    assert run.verdicts[0].cost == pytest.approx(lost, rel=0.05)


@pytest.mark.parametrize("delay", [1, 2.5, 0.25])
def test_a_sensor_is_held_to_the_move_of_the_period_that_has_just_passed(delay):
    """By hand: the step response at the end of each period."""
    plant, one = one_response(f"2 * exp(-{delay}*s) / (8*s + 1)"), np.ones(1)
    state, past = plant.states.initial, plant.timing.steady_past(one, plant.nominal)
    response = 2 * -np.expm1(-np.maximum(np.arange(7) - delay, 0) / 8)
    for move in np.diff(response):
        model = Linearizer(plant).at(state, 2 * one, np.zeros(0), past)
        assert model.move[0] == pytest.approx(move, abs=0.005)
        motion = Integrator(plant).advance(state, 2 * one, plant.nominal, 1.0, past)
        state, past = motion.end, motion.past


def tank_of_responses(changes=None):
    """With `u` at its rest the level falls by 0.05 a second, from 2.5 s after it stops."""
    changes = {"inputs.u.offline": 0, "economics.profit": "-y - u^2"} | (changes or {})
    return one_response("0.05 * exp(-2.5*s) / s", changes)


@pytest.mark.long
def test_a_window_is_ridden_out_on_stock_that_is_laid_in_across_the_dead_time():
    run = run_of(tank_of_responses(), 170, ("u", 100, 150))
    assert_clean(run)
    assert statuses(run) == ["preparing", "ready", "active", "done"]
    assert 1.25 * 50 < run.verdicts[0].hold_time < 4 / 0.05 + 2.5
    assert true_values(run, "y", 0, 20).max() < 10.1


@pytest.mark.long
def test_one_that_is_too_long_is_refused_with_the_longest_that_is_not():
    with pytest.raises(UnsafeError, match="y reaches its limit of 8") as refusal:
        run_of(tank_of_responses(), 1, ("u", 300, 400))
    assert refusal.value.details["longest_safe"] == pytest.approx(80 / 1.27, rel=0.07)


def test_after_a_failure_the_time_left_counts_what_is_still_on_its_way():
    run = run_of(tank_of_responses({"economics.profit": "y"}), 62, failures=[("u", 60, 999)])
    [alarm] = [each for each in messages(run, "hold") if "reaches its limit" in each][:1]
    assert "in 82.5 s" in alarm


@pytest.mark.long
def test_the_unstable_reactor_gets_through_its_window_with_late_valves():
    plant = make("reactor", {"inputs.cooler.delay": 2.5, "inputs.feed.delay": 1})
    run = run_of(plant, 300, ("cooler", 140, 240))
    assert_clean(run)
    assert statuses(run) == ["preparing", "ready", "active", "done"]
    assert true_values(run, "profit", 100, 110).mean() > 0.85 * 69.26


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.long
def test_a_generated_plant_keeps_its_limits_under_noise_and_earns(seed):
    data = response_plant(seed, 3, 4, 2, horizon=20, longest_delay=8).file.model_dump()
    plant = make(data, {f"outputs.y{n}.noise": 0.01 for n in range(4)})
    run = run_of(plant, 6000, noise_seed=seed)
    assert_clean(run)
    assert true_values(run, "profit", 4800).mean() > 0


@pytest.mark.long
def test_a_range_on_a_gain_is_learnt_and_kept_to():
    plant = one_response(
        "K * exp(-2*s) / (lag*s + 1)",
        {"uncertainty.K": "20%", "inputs.u.offline": 1, "outputs.y.noise": 0.01},
    )
    run = run_of(plant, 80, ("u", 50, 70), true_parameters={"K": 2.4}, noise_seed=0)
    assert true_values(run, "y", 30).max() < 12.01
    assert run.cycles[-1].checkpoint["parameters"]["K"] == pytest.approx(2.4, rel=0.05)


@pytest.mark.long
def test_a_peak_between_two_cycles_behind_a_quick_lag_keeps_its_limit():
    """A pool is filled to the brim for a draw, through a gate that is half an hour away."""
    plant, booked = corpus.case_named("canal").load()
    run = simulate(plant, replace(booked, outages=(), duration=9 * 3600))
    assert 1.39 < run.checked_paths[..., 1].max() <= 1.4


@pytest.mark.long
def test_a_move_from_an_extra_cycle_keeps_the_limits_where_it_lands():
    """The booster is handed over at 11.9 h, and the works' dose of that time arrives at 14.9 h."""
    plant, booked = corpus.case_named("chlorination").load()
    run = simulate(plant, replace(booked, duration=15.5 * 3600))
    assert run.checked_paths[..., 1].min() >= 0.25
