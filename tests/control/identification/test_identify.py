"""Responses found in data that SciPy simulated."""

import numpy as np
import pytest

from gateway.base.errors import BadInputError
from gateway.control.identification.identify import identify
from gateway.control.identification.pattern import pattern
from gateway.control.identification.trial import Trial
from tests.support.trials import respond, scores

MOVES = pattern(2, 700, 50).T


def model_of(output, **sources):
    return identify(Trial(1.0, sources, {"y": output}, {}))["y"]


def noise(size, seed=0):
    return size * np.random.default_rng(seed).normal(size=MOVES.shape[1])


@pytest.mark.long
@pytest.mark.parametrize("plants", [3, 20])
def test_generated_plants_with_noise_and_drift_are_found_nine_times_in_ten(plants):
    met = scores(range(plants))
    assert np.mean(met["both"]) >= 0.9
    assert all(met["absent"])
    assert np.mean(met["gain covered"] + met["delay covered"]) >= 0.85


@pytest.mark.parametrize(
    ("top", "bottom", "integrates", "sizes"),
    [([2], [12, 1], False, 1), ([0.1], [1, 0], True, 1), ([-12, 2], [50, 15, 1], False, 2)],
)
def test_the_simplest_response_that_fits_is_taken(top, bottom, integrates, sizes):
    model = model_of(respond(top, bottom, 6.5, MOVES[0]) + noise(0.03), u=MOVES[0], v=MOVES[1])
    assert list(model.estimates) == ["u"]
    found = model.estimates["u"].response
    assert (found.shape.integrates, len(found.coefficients)) == (integrates, sizes)
    assert (found.gain, found.delay) == pytest.approx((top[-1], 6.5), rel=0.06)
    assert model.noise == pytest.approx(0.03, rel=0.15)
    assert model.fit > 0.98
    assert not model.fed_back


def test_a_record_with_no_noise_that_begins_with_a_move_shows_no_false_ramp():
    """Wood and Berry's top. The first moves were made from a level that the record lacks."""
    reflux, steam = pattern(2, 600, 25).T
    output = 96 + respond([12.8], [16.7, 1], 1, reflux) + respond([-18.9], [21, 1], 3, steam)
    found = model_of(output, u=reflux, v=steam).estimates
    gains = {source: each.response.gain for source, each in found.items()}
    assert gains == pytest.approx({"u": 12.8, "v": -18.9}, rel=0.02)


def test_spikes_and_holes_do_not_move_the_gain():
    output = respond([2], [12, 1], 3, MOVES[0]) + noise(0.05)
    output[[100, 333, 500]], output[200:240] = 9999, np.nan
    assert model_of(output, u=MOVES[0]).estimates["u"].response.gain == pytest.approx(2, 0.02)


def test_noise_alone_shows_no_effect():
    assert model_of(noise(1) + noise(0.2, 1).cumsum(), u=MOVES[0], v=MOVES[1]).estimates == {}


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (np.full(700, 5.0), "v never moved"),
        (3 - 2 * MOVES[0], "u and v moved together"),
        (np.roll(MOVES[0], 4), "u and v moved together"),
    ],
    ids=["still", "opposed", "following"],
)
def test_inputs_that_tell_nothing_are_refused(other, reason):
    with pytest.raises(BadInputError, match=reason):
        model_of(respond([2], [12, 1], 3, MOVES[0]), u=MOVES[0], v=other)


def test_feedback_is_noticed():
    errors, level, outputs, moves = noise(0.1), 0.0, [], []
    for error, aim in zip(errors, MOVES[0], strict=True):
        outputs.append(level + error)
        moves.append(1.5 * (aim - outputs[-1]))
        level += 0.1 * (2 * moves[-1] - level)
    assert model_of(np.array(outputs), u=np.array(moves)).fed_back == ("u",)


def test_a_gain_is_not_bent_by_a_transient_that_no_simple_shape_can_follow():
    moves = pattern(1, 1200, 80)[:, 0]
    swing = respond([-40, 0], [1, 1.2, 1], 0, moves) + respond([15, 0], [5, 0.9, 1], 2, moves)
    output = respond([-3], [3, 1], 0, moves) + swing + np.random.default_rng(0).normal(size=1200)
    assert model_of(output, u=moves).estimates["u"].response.gain == pytest.approx(-3, rel=0.08)


SWING = ([-40, 0], [1, 1.2, 1], 0), ([15, 0], [5, 0.9, 1], 2)
"""Two parts of a response that die out: each a numerator, a denominator and a dead time."""
LONG_MOVES = pattern(1, 1200, 80)[:, 0]


def summed(parts, moves, noise_size, seed=0):
    errors = noise_size * np.random.default_rng(seed).normal(size=len(moves))
    return sum(respond(*part, moves) for part in parts) + errors


@pytest.mark.parametrize(
    ("moves", "start", "seed"),
    [
        (np.append(0.0, pattern(1, 1199, 80)), 0, 0),
        (LONG_MOVES, 0, 1),
        (LONG_MOVES, np.flatnonzero(np.diff(LONG_MOVES))[3] + 2, 2),
    ],
    ids=["at rest", "on a move", "in mid-swing"],
)
def test_a_gain_is_true_however_the_record_begins(moves, start, seed):
    output = summed([([-3], [3, 1], 0), *SWING], moves, 1.0, seed)
    found = model_of(output[start:], u=moves[start:]).estimates["u"]
    assert found.response.gain == pytest.approx(-3, rel=0.08)
    assert abs(found.response.gain + 3) < found.gain_range < 0.6


@pytest.mark.long(but=["a recycle's echo"])
@pytest.mark.parametrize(
    ("parts", "gain", "integrates"),
    [
        ([([-3], [3, 1], 12), ([-40, 0], [1, 1.2, 1], 12), ([15, 0], [5, 1.5, 1], 14)], -3, False),
        ([([2], [2, 1], 1), ([1], [3, 1], 20)], 3, False),
        ([([-3], [30, 1], 0), *SWING], -3, False),
        ([([0.1], [1, 0], 0), *SWING], 0.1, True),
        (SWING, 0, False),
    ],
    ids=["a late swing", "a recycle's echo", "a hidden lag", "a hidden ramp", "no gain"],
)
def test_a_gain_is_true_under_other_transients(parts, gain, integrates):
    found = model_of(summed(parts, LONG_MOVES, 0.3), u=LONG_MOVES).estimates["u"].response
    assert found.shape.integrates == integrates
    assert found.gain == pytest.approx(gain, rel=0.08)


def test_one_source_s_swing_does_not_hide_another_s_gain():
    output = summed([([-3], [3, 1], 0), *SWING], MOVES[0], 0.5) + respond([2], [10, 1], 5, MOVES[1])
    found = model_of(output, u=MOVES[0], v=MOVES[1]).estimates
    gains = {source: each.response.gain for source, each in found.items()}
    assert gains == pytest.approx({"u": -3, "v": 2}, rel=0.08)


@pytest.mark.long
def test_a_single_early_step_is_not_left_out_with_the_start_of_the_record():
    moves = 1.0 * (np.arange(600) > 15)
    found = model_of(summed([([-3], [3, 1], 0), *SWING], moves, 0.2), u=moves).estimates["u"]
    assert abs(found.response.gain + 3) < found.gain_margin < 3


@pytest.mark.long
def test_a_swing_after_a_single_early_step_is_not_blamed_on_the_start_of_the_record():
    moves = 1.0 * (np.arange(600) > 15)
    outputs = (summed([([-3], [3, 1], 0), *SWING], moves, 0.2, seed) for seed in range(10))
    found = [model_of(output, u=moves).estimates["u"] for output in outputs]
    assert sum(each.response.gain == pytest.approx(-3, rel=0.1) for each in found) >= 9
    assert all(abs(each.response.gain + 3) < each.gain_margin for each in found)


def test_a_gain_that_is_taken_for_zero_keeps_the_interval_that_the_data_gave():
    moves = 1.0 * (np.arange(300) > 100)
    output = summed([([0.4], [3, 1], 0), ([200, 0], [12, 8, 1], 0)], moves, 1.0)
    found = model_of(output, u=moves).estimates["u"]
    low, high = found.gain_interval
    assert found.response.gain == 0
    assert high > 0.4
    assert -high / 2 < low <= 0
