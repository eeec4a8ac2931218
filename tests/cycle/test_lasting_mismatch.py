"""What a plant with switched inputs takes to last of its model's mismatch."""

import numpy as np

from gateway.cycle.estimate.lasting_mismatch import LastingMismatch
from tests.support.plants import make
from tests.support.station import station


def followed(plant, estimates):
    lasting, ones = LastingMismatch(plant), np.ones(len(plant.states))
    return np.array([lasting.after(each * ones, plant.period)[0] for each in estimates])


def test_errors_that_come_and_go_are_not_taken_to_last():
    estimates = np.append(0, np.random.default_rng(0).normal(0.2, 1, 300))
    lasting = followed(station(), estimates)[50:]
    assert abs(lasting.mean() - 0.2) < 0.15
    assert lasting.std() < 0.3


def test_an_upset_is_followed_within_a_few_periods():
    """A filter with a clean sensor takes up 62% of what is left in each period."""
    assert followed(station(), 1 - 0.38 ** np.arange(6))[-1] > 0.95


def test_a_plant_with_no_switched_input_gets_the_filter_s_estimate():
    assert followed(make("tank"), [0, 1, -1, 1]).tolist() == [0, 1, -1, 1]
