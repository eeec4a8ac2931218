"""A few of the windows that `make bench ARGS=safety` tries by the thousand."""

import numpy as np
import pytest

from tests.support.feasibility import Linear, Question, is_feasible
from tests.support.random_windows import KINDS, run_story


@pytest.mark.parametrize(("length", "is_possible"), [(39, True), (41, False)])
def test_the_judge_knows_how_long_a_store_lasts(length, is_possible):
    """Four units of stock against a demand of a tenth, with ample time to fill up."""
    one = np.ones(1)
    store = Linear(np.zeros((1, 1)), np.array([[0.3]]), -one, 0 * one, 0 * one, one)
    question = Question(2 * one, one, np.full(100, 0.1), (1, 5), [(0, 50, 50 + length)])
    assert is_feasible(store, question) == is_possible


@pytest.mark.parametrize("seed", range(len(KINDS)), ids=KINDS)
@pytest.mark.long
def test_what_is_accepted_is_kept_and_what_has_room_is_accepted(seed):
    results = [each for story in range(2) for each in run_story(seed, story)]
    assert any(each.is_accepted for each in results)
    assert [each for each in results if each.is_wrong or (each.has_room > each.is_accepted)] == []


@pytest.mark.long
@pytest.mark.parametrize(
    "seeds",
    [(9, 6), (10, 2), (32, 1), (40, 1), (122, 1), (80, 3), (119, 2)],
    ids=[
        "foreseen step",
        "standby that is out",
        "no actuator left",
        "singular equations",
        "full store after a forecast",
        "dead time after a forecast",
        "margin partly used at the hand-over",
    ],
)
def test_a_case_that_a_large_run_found(seeds):
    results = run_story(*seeds)
    assert results[0].is_accepted
    assert [each for each in results if each.is_wrong or (each.has_room > each.is_accepted)] == []
