from dataclasses import replace

import pytest

from gateway.control.cache.library import Library
from gateway.control.design.transition import TransitionPlanner
from gateway.control.mpc.parking import rank_candidates
from gateway.model import Situation
from tests.support.plants import make


@pytest.fixture(scope="module")
def library():
    return Library(make("reactor"))


def ranked(library, name, regimes=None):
    plant, best = library.plant, library.normal.best
    positions = best.inputs.copy()
    positions[plant.actuator_index(name)] = 0
    situation = Situation(0, best.states, plant.nominal, positions, frozenset([name]))
    regimes = regimes or regimes_of(library, name)
    return rank_candidates(plant, TransitionPlanner(plant, library.solvers), situation, regimes)


def regimes_of(library, name):
    return library.design(library.configuration([name])).regimes


def test_for_a_long_repair_the_best_earner_is_chosen(library):
    candidates = ranked(library, "heater")
    assert len(candidates) > 1
    assert all(candidate.safe for candidate in candidates)
    profits = [candidate.regime.best.profit for candidate in candidates]
    assert profits == sorted(profits, reverse=True)


def test_a_candidate_with_no_way_back_comes_after_a_dearer_one_that_has_one(library):
    best, second, *_ = regimes_of(library, "heater")
    assert ranked(library, "heater", [replace(best, way_back=None), second])[0].regime == second


def test_no_candidate_is_safe_when_the_cooler_fails_at_full_load(library):
    assert not any(candidate.way_there for candidate in ranked(library, "cooler"))
