"""No move breaks a rule, and the best that the rules allow is still found."""

import numpy as np
import pytest

from gateway.base.errors import UnsafeError
from gateway.control.schedule.formulation import ScheduleFormulation
from gateway.simulation.bound.search import best_run
from gateway.simulation.simulate import Scenario
from plant_sim.script import Change
from tests.support.offline import without_offers
from tests.support.plants import make
from tests.support.runs import assert_clean, earned, run_of, true_values
from tests.support.station import HOUR, least_cost, pattern, station

TRIM = {"inputs.trim": {"min": 0, "max": 1, "initial": 0}}
"""An idle continuous input, which leaves the plant to the integer program."""


@pytest.mark.parametrize("changes", [{}, pytest.param(TRIM, marks=pytest.mark.long)])
def test_the_assist_runs_only_with_the_duty_though_it_is_cheaper(changes):
    rules = {"assist": "b <= a", "supply": "a + b + c <= feeders"}
    feeders = [3, 2, 3, *[2] * 9]
    changes |= {"rules": rules, "disturbances.feeders": pattern(feeders)}
    run = run_of(station(changes | {"economics.profit": "-price * n - 0.001 * a"}), 12 * HOUR)
    assert_clean(run)
    a, b, c = (true_values(run, name) for name in "abc")
    assert (b <= a).all()
    assert (a + b + c <= feeders).all()
    least = least_cost(12, true_values(run, "level")[-1], most=feeders.__getitem__)
    assert -earned(run) == pytest.approx(least, abs=0.02)


@pytest.mark.long
def test_continuous_inputs_keep_a_rule_under_noise_and_settle_where_it_binds():
    """By hand: with pump + valve = 6, the best has 0.1 pump = 0.2 valve, and earns 4.8."""
    changes = {"rules": {"header": "pump + valve <= 6"}, "states.level.noise": 0.02}
    run = run_of(make("tank", changes), 20, noise_seed=1)
    assert_clean(run)
    assert (true_values(run, "pump") + true_values(run, "valve") <= 6 + 1e-9).all()
    assert true_values(run, "profit", 17).mean() == pytest.approx(4.8, rel=0.01)


def test_the_best_run_with_foresight_keeps_the_rules_too():
    best = best_run(make("tank", {"rules": {"header": "pump + valve <= 6"}}), Scenario(5))
    assert best.course.inputs.sum(axis=1).max() == pytest.approx(6, abs=1e-5)


def test_a_fallback_move_keeps_a_rule_that_has_just_tightened(monkeypatch):
    search = ScheduleFormulation._search

    def failing_after_a_second(self, situation, *arguments, **options):
        return None if situation.time >= 1 else search(self, situation, *arguments, **options)

    monkeypatch.setattr(ScheduleFormulation, "_search", failing_after_a_second)
    changes = {"rules": {"header": "pump + valve <= supply"}, "disturbances.supply": {"initial": 9}}
    run = run_of(make("tank", changes), 1.5, changes=[Change("supply", 1, 3)])
    assert run.summary()["fallbacks"] == 2
    totals = true_values(run, "pump") + true_values(run, "valve")
    assert totals[:4].min() > 6
    assert totals[4:] == pytest.approx([3, 3], abs=1e-6)


@pytest.mark.long
def test_a_window_in_which_a_rule_could_not_be_kept_is_refused():
    needed = {"disturbances.needed": pattern([0] * 8 + [3] + [0] * 3)}
    plant = station(needed | {"rules": {"flushing": "a + b + c >= needed"}})
    with without_offers(), pytest.raises(UnsafeError):
        run_of(plant, HOUR, ("c", 6 * HOUR, 10 * HOUR))
    assert run_of(plant, HOUR, ("c", 3 * HOUR, 6 * HOUR)).verdicts[0].safe


@pytest.mark.long
def test_an_unstable_plant_is_held_within_a_rule():
    plant = make("reactor")
    first, second = plant.inputs.names[:2]
    free = run_of(plant, 40 * plant.period)
    shares = np.array([period.inputs[:2] for period in free.periods]) / plant.input_scale[:2]
    most = 0.95 * shares.sum(axis=1)[-1]
    rule = f"{first} / {plant.input_scale[0]} + {second} / {plant.input_scale[1]} <= {most}"
    run = run_of(make("reactor", {"rules": {"shared": rule}}), 40 * plant.period)
    assert_clean(run)
    shares = np.array([period.inputs[:2] for period in run.periods]) / plant.input_scale[:2]
    assert shares.sum(axis=1).max() <= most + 1e-6
