"""The stagewise search, against trying every schedule of a small plant."""

import itertools

import numpy as np
import pytest

from benchmarks import corpus
from gateway.control.cache.library import Library
from gateway.control.mpc.caution import backed_off
from gateway.control.mpc.decision import Memory
from gateway.control.mpc.goal import Goal
from gateway.control.schedule.formulation import ScheduleFormulation
from gateway.control.schedule.stagewise import suits_stagewise_search
from gateway.model import Situation
from gateway.simulation.simulate import simulate
from plant_sim.script import Change
from tests.support.plants import make
from tests.support.runs import assert_clean, earned, run_of, true_values

HOUR = 3600
HOURS = 10


def tank(rules, changes=None):
    """The pump's flow falls as the tank fills. After `HOURS` there is no demand and no price."""
    return make(
        {
            "name": "tank",
            "time_unit": "h",
            "states": {
                "level": {
                    "rate": "pump * (3 - level / 5) - demand",
                    "initial": 4,
                    "min": 1,
                    "max": 9,
                }
            },
            "inputs": {"pump": {"values": [0, 1], "initial": 0} | rules},
            "disturbances": {"demand": {"initial": 0}, "price": {"initial": 0}},
            "economics": {"profit": "-price * pump"},
            "control": {"period": HOUR, "horizon": 12},
        },
        changes,
    )


def cost_by_hand(on, prices, rules):
    """Return what a schedule costs, or infinity if it breaks a rule or a limit."""
    spells = [(value, len(list(run))) for value, run in itertools.groupby(on)]
    starts = sum(value for value, _ in spells)
    for place, (value, hours) in enumerate(spells[:-1]):
        least = rules.get("min_on" if value else "min_off", 0)
        if (value or place) and hours * HOUR < least:
            return np.inf
    if starts > rules.get("max_starts", np.inf):
        return np.inf
    level = 4.0
    for value in on:
        level = 10 + (level - 10) * np.exp(-0.2) if value else level - 1
        if not 1 - 1e-6 <= level <= 9:
            return np.inf
    return np.dot(on, prices) + starts * rules.get("start_cost", 0)


@pytest.mark.parametrize(
    ("seed", "rules"),
    [
        (0, {"start_cost": 0.5}),
        (1, {"min_on": 3 * HOUR}),
        (2, {"min_off": 3 * HOUR, "start_cost": 0.1}),
        (3, {"max_starts": 1}),
    ],
)
def test_it_finds_the_cheapest_schedule_that_the_rules_allow(seed, rules):
    prices = np.random.default_rng(seed).uniform(1, 3, HOURS)
    plant = tank(rules)
    assert suits_stagewise_search(plant)
    changes = [Change("price", hour * HOUR, price) for hour, price in enumerate([*prices, 0])]
    changes += [Change("demand", 0, 1), Change("demand", HOURS * HOUR, 0)]
    run = run_of(plant, HOURS * HOUR, changes=changes, foreseen=True)
    every = itertools.product([0, 1], repeat=HOURS)
    least = min(cost_by_hand(on, prices, rules) for on in every)
    assert cost_by_hand(true_values(run, "pump"), prices, rules) == pytest.approx(least)


@pytest.mark.parametrize(
    "change",
    [
        {"inputs.pump.delay": 60},
        {"inputs.trim": {"min": 0, "max": 1, "initial": 0}},
        {"inputs.pump.values": list(range(20))},
        {"states.level.rate": "100 * (pump - level) + 400"},
    ],
    ids=["dead time", "continuous", "many values", "stiff"],
)
def test_other_plants_are_left_to_the_integer_program(change):
    assert not suits_stagewise_search(tank({}, change))


@pytest.mark.long
def test_a_window_in_which_the_chillers_would_have_stood_anyway_is_priced_at_next_to_nothing():
    """They cost about 620 in the two days, and the store lasts for five hours."""
    plant, booked = corpus.case_named("chillers").load()
    run = simulate(plant, booked)
    assert_clean(run)
    assert -earned(run) < 640
    assert run.verdicts[0].cost < 20


def test_an_error_in_one_tank_of_a_switched_plant_is_allowed_for_in_the_other_too():
    """The first tank was 0.2 off. The second may be half as far, and twice that is kept."""
    second = {"rate": "level - other", "initial": 4, "min": 1, "max": 9}
    plant = tank({}, {"states.other": second})
    normal = Library(plant).normal
    present = Situation(0.0, plant.states.initial, plant.nominal, plant.inputs.initial)
    problem = ScheduleFormulation(plant).pose(present, Goal.normal(normal), Memory()).task.problem
    careful = backed_off(plant, problem, np.array([0.2, 0.0]))
    assert careful.state_lower == pytest.approx([1.4, 1.2], abs=0.01)
