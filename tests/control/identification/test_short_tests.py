"""Tests of a few steps: a gain is right, or it is said not to be settled."""

import numpy as np
import pytest

from gateway.base.errors import BadInputError
from gateway.control.identification.doubts import Cause
from gateway.control.identification.identify import identify
from gateway.control.identification.pattern import pattern
from gateway.control.identification.trial import Trend, Trial, on_grid
from tests.support.short_peer import peer_gains
from tests.support.short_trials import outcomes, short_trial
from tests.support.trials import respond

SAMPLES = 180
TWO_LAGS = np.polymul([44, 1], [7, 1])


def steps(levels, samples=SAMPLES):
    """An input that takes each value at the sample that is its key."""
    moves = np.zeros(samples)
    for time, level in levels.items():
        moves[time:] = level
    return moves


def model_of(output, noise=0.1, **sources):
    errors = noise * np.random.default_rng(0).normal(size=len(output))
    return identify(Trial(1.0, sources, {"y": 22 + output + errors}, {}))["y"]


THREE = steps({5: 70, 70: 20, 125: 50})
ONE = steps({35: 40})


@pytest.mark.parametrize(
    ("moves", "top", "bottom", "delay", "noise"),
    [
        (THREE, [0.5], TWO_LAGS, 0, 0.1),
        (THREE, [0.5], TWO_LAGS, 0, 0),
        (THREE, [-8, 0.5], np.polymul([20, 1], [7, 1]), 2, 0.1),
        (ONE, [0.5], [4, 1], 1, 0.5),
        (ONE, [0.5], [15, 1], 45, 0.1),
        (ONE, [0.5], [64, 5, 1], 3, 0.1),
    ],
    ids=["unsettled", "no noise", "inverse", "soon still", "long dead time", "ringing"],
)
def test_a_few_clear_steps_settle_the_gain(moves, top, bottom, delay, noise):
    model = model_of(respond(top, bottom, delay, moves), noise, u=moves)
    found = model.estimates["u"].response
    assert found.gain == pytest.approx(0.5, rel=0.03)
    assert found.delay == pytest.approx(delay, abs=1.5)
    assert not model.doubts
    assert model.fit > 0.99
    assert model.level == pytest.approx(22 + 0.5 * moves.mean(), abs=0.3)


@pytest.mark.parametrize(("offset", "skipped"), [(0, 0), (100, 0), (100, 25)])
def test_a_plant_that_is_still_warming_up_gives_its_gain(offset, skipped):
    moves = steps({0: 40, 70: 70, 140: 30}, SAMPLES + skipped)
    output = respond([0.5], TWO_LAGS, 3, moves)
    model = model_of(output[skipped:], u=offset + moves[skipped:])
    found = model.estimates["u"]
    assert model.level == pytest.approx(22 + 0.5 * moves[skipped:].mean(), abs=0.5)
    assert found.response.gain == pytest.approx(0.5, rel=0.05)
    assert found.gain_limits.low < 0.5 < found.gain_limits.high


@pytest.mark.long
def test_with_no_noise_the_gains_are_exact_though_the_first_moves_are_unseen():
    first, second = steps({0: 1, 30: -1, 95: 1, 150: 0}), steps({0: 1, 60: -1, 120: 0})
    output = respond([12.8], [16.7, 1], 1, first) + respond([-18.9], [21, 1], 3, second)
    found = model_of(output, 0, u=100 + first, v=100 + second).estimates
    gains = {source: each.response.gain for source, each in found.items()}
    assert gains == pytest.approx({"u": 12.8, "v": -18.9}, rel=1e-3)


def test_an_output_that_has_answered_in_the_row_of_the_step_gives_its_gain():
    model = model_of(0.5 * ONE, u=ONE)
    assert model.estimates["u"].response.gain == pytest.approx(0.5, rel=0.01)
    assert not model.doubts


def test_many_quick_moves_from_cold_give_a_slow_response_s_gain():
    moves = 50 + 20 * pattern(1, 400, 12)[:, 0]
    found = model_of(respond([0.5], np.polymul([110, 1], [9, 1]), 2, moves), u=moves).estimates["u"]
    assert found.response.gain == pytest.approx(0.5, rel=0.1)


def test_two_inputs_may_be_stepped_once_each_in_turn():
    first, second = steps({20: 30}), steps({100: 30})
    output = respond([0.5], [20, 1], 2, first) + respond([-0.3], [15, 1], 6, second)
    found = model_of(output, u=first, v=second).estimates
    gains = {source: each.response.gain for source, each in found.items()}
    assert gains == pytest.approx({"u": 0.5, "v": -0.3}, rel=0.03)


def test_two_steps_that_a_dead_time_could_part_are_refused():
    with pytest.raises(BadInputError, match="step them further apart"):
        model_of(respond([0.5], [20, 1], 2, ONE), u=ONE, v=steps({40: 10}))


@pytest.mark.long
def test_no_effect_is_said_only_of_an_input_that_was_moved_enough_to_show_it():
    moves, idle = steps({20: 70, 100: 20}), steps({50: 40, 140: 0})
    late = steps({SAMPLES - 2: 40})
    output = respond([0.5], [15, 1], 2, moves) + respond([0.5], [15, 1], 3, late)
    model = model_of(output, u=moves, idle=idle, late=late)
    assert list(model.estimates) == ["u"]
    assert list(model.small_gains) == ["idle"]
    assert model.doubts["late"].cause is Cause.UNSEEN


def test_a_step_that_is_lost_in_noise_is_not_said_to_have_no_effect():
    model = model_of(respond([0.5], [20, 1], 2, ONE), 80, u=ONE)
    assert not model.small_gains
    assert model.doubts["u"].interval.low < 0.5 < model.doubts["u"].interval.high


@pytest.mark.long(but=["too small"])
@pytest.mark.parametrize(
    ("moves", "lag", "noise", "cause"),
    [
        (ONE, 200, 0.3, Cause.TOO_SHORT),
        (ONE, 1500, 0.1, Cause.RAMP),
        (steps({1: 40}), 30, 0.1, Cause.START),
        (steps({30: 2, 110: 0}), 5, 0.5, Cause.NOISE),
    ],
    ids=["too short", "far too short", "no time at rest", "too small"],
)
def test_the_test_that_is_asked_for_settles_the_gain(moves, lag, noise, cause):
    doubt = model_of(respond([0.5], [lag, 1], 0, moves), noise, u=moves).doubts["u"]
    assert doubt.cause is cause
    # It is held for as long as is asked, or until it levels off, and sampled to suit.
    period = max(doubt.hold, 4 * lag) / 80
    again = steps({20: doubt.step, 100: 0})
    model = model_of(respond([0.5], [lag / period, 1], 0, again), noise, u=again)
    assert not model.doubts
    assert model.estimates["u"].response.gain == pytest.approx(0.5, rel=0.1)


def test_a_slow_tail_is_not_taken_for_drift():
    bottom = np.polymul([50, 1], np.polymul([8, 1], [3, 1]))
    model = model_of(respond([15, 0.5], bottom, 3, THREE), 0.05, u=THREE)
    assert model.estimates["u"].response.gain == pytest.approx(0.5, rel=0.05)


def test_an_early_step_is_not_put_down_to_a_cold_start_far_larger_than_it():
    """Such a start, with a longer dead time, fits this test best. Its gain has the wrong sign."""
    short = short_trial(3074)
    truth = short.paths["u0"].gain
    assert 1.96 * peer_gains(short)["u0"].bound < 0.1 * abs(truth)
    found = identify(short.trial)["y"].estimates["u0"]
    assert found.response.gain == pytest.approx(truth, rel=0.1)


def test_a_level_is_found_in_one_pulse():
    moves = steps({30: 10, 90: 0})
    found = model_of(respond([0.02], [1, 0], 4, moves), u=moves).estimates["u"].response
    assert found.shape.integrates
    assert found.gain == pytest.approx(0.02, rel=0.03)


def test_a_coarse_sensor_on_a_steady_slope_is_no_analyser():
    clock = np.arange(200.0)
    trial = on_grid({"u": Trend(clock, 1.0 * (clock > 20))}, {"y": Trend(clock, clock // 5 * 0.3)})
    assert not trial.samples
    assert np.isfinite(trial.outputs["y"]).all()


@pytest.mark.long
def test_generated_short_tests_are_right_or_say_that_they_are_not_settled():
    found = [each for each in outcomes(range(14)) if each.truth]
    assert not any(each.says_no_effect for each in found)
    assert np.mean([each.is_right or each.is_doubted for each in found]) >= 0.95
    assert np.mean([each.is_right for each in found if each.kind["lags"] >= 3]) >= 0.85
