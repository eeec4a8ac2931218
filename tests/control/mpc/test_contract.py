"""What the controller promises, whichever formulation a plant gets.

Each test runs on a plant as it is, which gets regions, and on the same plant with a short dead
time in one input, which gets a schedule.
"""

import contextlib
import pickle
import re
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import gateway
from gateway.control.cache.library import Library
from gateway.control.mpc.controller import Controller
from gateway.control.mpc.decision import Memory, Source
from gateway.control.mpc.goal import Goal
from gateway.control.mpc.hand_over import HOLD_PERIODS, HandOver
from gateway.control.schedule.search import Search
from gateway.control.solver.ipopt import IpoptSolver
from gateway.control.solver.problem import Solution
from gateway.control.solver.sqp import SqpSolver
from gateway.model import Integrator, Outage, Situation
from tests.support.plants import make

VESSEL = {
    "name": "vessel",
    "states": {"level": {"rate": "(pump + valve - level) / 2", "initial": 9, "min": 0, "max": 10}},
    "inputs": {
        "pump": {"min": 0, "max": 8, "initial": 4, "offline": 0},
        "valve": {"min": 0, "max": 8, "initial": 5},
    },
    "economics": {"profit": "level - 0.05 * pump^2 - 0.05 * valve^2"},
    "control": {"period": 1, "horizon": 6},
}


@pytest.fixture(params=["region", "schedule"])
def formulation(request):
    return request.param


def plant_for(formulation, name, changes=None):
    plant = make(name, changes)
    if formulation == "schedule":
        delay = {f"inputs.{plant.inputs.names[-1]}.delay": plant.period / 2}
        plant = make(name, (changes or {}) | delay)
    assert plant.is_scheduled == (formulation == "schedule")
    return plant


class Loop:
    """A controller in normal operation, and its plant's own model as the process."""

    def __init__(self, plant):
        library = Library(plant)
        self.plant = plant
        self.regime = library.normal
        self.goal = Goal.normal(library.normal)
        self.controller = Controller(plant, library.solvers)
        self.process = Integrator(plant)

    def at(self, state, positions):
        positions = np.array(positions, dtype=float)
        past = self.plant.timing.steady_past(positions, self.plant.nominal)
        return Situation(
            0.0, np.array(state, dtype=float), self.plant.nominal, positions, past=past
        )

    def at_best(self):
        return self.at(self.regime.best.states, self.regime.best.inputs)

    def step(self, situation, memory=None):
        return self.controller.step(situation, self.goal, memory or Memory())

    def after(self, now, inputs, periods=1):
        """The situation that many periods on, and the path there."""
        seconds = periods * self.plant.period
        motion = self.process.advance(now.state, inputs, now.disturbances, seconds, now.past)
        then = replace(
            now, time=now.time + seconds, state=motion.end, positions=inputs, past=motion.past
        )
        return then, motion.path


@contextlib.contextmanager
def broken_solvers():
    gave_up = Solution(None, "broken")
    with (
        mock.patch.object(SqpSolver, "solve", return_value=gave_up),
        mock.patch.object(IpoptSolver, "solve", return_value=gave_up),
        mock.patch.object(Search, "best", return_value=None),
    ):
        yield


@pytest.fixture(params=["gives up", "is late"])
def step_with_no_solve(request):
    def step(loop, situation, memory):
        if request.param == "is late":
            return loop.controller.step_without_solver(situation, loop.goal, memory, "it is late")
        with broken_solvers():
            return loop.step(situation, memory)

    return step


def with_plan_of(memory, inputs):
    plan = replace(memory.plan, inputs=np.tile(inputs, (len(memory.plan.ends), 1)))
    return replace(memory, plan=plan)


def test_the_same_arguments_give_the_same_decision_even_in_another_process(formulation):
    loop = Loop(plant_for(formulation, VESSEL))
    start = loop.at([6], [3, 3])
    first = loop.step(start)
    then, _ = loop.after(start, first.inputs)
    again = loop.step(then, first.memory)
    loop.step(loop.at([2], [1, 1]))
    loop.controller.prepare(then, loop.goal, first.memory)
    copied = loop.step(then, pickle.loads(pickle.dumps(first.memory)))
    assert copied.inputs.tolist() == again.inputs.tolist()


def test_with_no_solve_the_last_plan_is_followed_and_the_cause_is_given(
    formulation, step_with_no_solve
):
    loop = Loop(plant_for(formulation, VESSEL))
    start = loop.at([6], [3, 3])
    first = loop.step(start)
    decision = step_with_no_solve(loop, loop.after(start, first.inputs)[0], first.memory)
    assert decision.source is Source.LAST_PLAN
    assert decision.inputs == pytest.approx(first.memory.plan.inputs[1])
    assert re.match("Following the last good plan, because .*(gave up|late)", decision.reason)


def test_a_plan_that_would_now_break_a_limit_is_not_followed(formulation, step_with_no_solve):
    """By hand: flat out, the level goes from 9 to 16 - 7 exp(-1/2), or 11.8, in a period."""
    loop = Loop(plant_for(formulation, VESSEL))
    start = loop.at([9], [4.5, 4.5])
    flat_out = with_plan_of(loop.step(start).memory, [8, 8])
    now = replace(start, time=1.0)
    decision = step_with_no_solve(loop, now, flat_out)
    assert decision.source is Source.EXPLICIT
    assert loop.after(now, decision.inputs, 2)[1].max() <= 10


def test_a_fallback_is_checked_beyond_the_dead_time():
    """The valve's move shows only after three periods, and then takes the level to 12."""
    loop = Loop(make(VESSEL, {"inputs.valve.delay": 3}))
    start = loop.at([9.9], [4, 5.9])
    valve_open = with_plan_of(loop.step(start).memory, [4, 8])
    late = loop.controller.step_without_solver(replace(start, time=1.0), loop.goal, valve_open, "x")
    assert late.inputs.tolist() == [4, 5.9]
    assert late.reason == "Keeping the inputs where they are, because x."


def test_an_unstable_plant_is_kept_by_h_for_as_long_as_there_is_no_solve(
    formulation, step_with_no_solve
):
    loop = Loop(plant_for(formulation, "reactor"))
    region = loop.regime.region
    now = loop.at(region.from_unit_ball(np.array([[0.3, 0.4]]))[0], region.inputs)
    assert not region.contains(loop.after(now, region.inputs, 60)[0].state)
    memory = Memory()
    for _ in range(60):
        decision = step_with_no_solve(loop, now, memory)
        assert decision.source is Source.EXPLICIT
        memory = decision.memory
        now, path = loop.after(now, decision.inputs)
        assert loop.plant.limit_excess(path).max() < 0
    assert region.fill(now.state) < 0.05


def test_with_no_move_to_trust_the_plant_goes_back_to_the_dcs(formulation, step_with_no_solve):
    loop = Loop(plant_for(formulation, "reactor"))
    running_away = loop.at([1.5, 420], loop.regime.center_inputs)
    decision = step_with_no_solve(loop, running_away, Memory())
    assert decision.source is Source.SHED
    assert not decision.guarantee.without


def test_a_solver_that_claims_success_for_a_harmful_move_is_overruled(formulation):
    loop = Loop(plant_for(formulation, "reactor"))
    region = loop.regime.region
    now = loop.at(region.from_unit_ball(np.array([[0.54, 0.72]]))[0], region.inputs)
    flat_out = with_plan_of(loop.step(now).memory, loop.plant.inputs.upper).plan
    claim = Solution(flat_out, "solved")

    def as_predicted(search, *_, **__):
        return search._predictor.predict(flat_out.inputs)

    with (
        mock.patch.object(SqpSolver, "solve", return_value=claim),
        mock.patch.object(IpoptSolver, "solve", return_value=claim),
        mock.patch.object(Search, "best", as_predicted),
    ):
        decision = loop.step(now)
    assert decision.source is Source.EXPLICIT
    assert "failed its check" in decision.reason


def test_a_move_that_could_not_stand_is_replaced_by_one_that_can(formulation):
    """By hand: the level settles at the sum of the inputs, which must not be over 10."""
    loop = Loop(plant_for(formulation, VESSEL))
    now = loop.at([3], [8, 8])
    hand_over = HandOver(loop.plant, now)
    assert not hand_over.can_stand(now.positions)
    move = hand_over.standing_move(now.positions)
    assert move.sum() <= 10
    assert loop.after(now, move, HOLD_PERIODS)[1].max() <= 10


@pytest.mark.parametrize(("has_run", "left_at"), [(9, 0), (2, 8)])
def test_a_machine_is_stopped_for_a_hand_over_only_after_its_least_run_time(has_run, left_at):
    machine = {"values": [0, 8], "initial": 0, "min_on": 5}
    loop = Loop(make(VESSEL, {"inputs.pump": machine, "inputs.valve.min": 4}))
    now, _ = loop.after(loop.at([4], [0, 4]), np.array([8.0, 4.0]), has_run)
    now = replace(now, state=np.array([8.0]))
    assert HandOver(loop.plant, now).standing_move(now.positions)[0] == left_at


def test_an_average_that_the_limits_bar_is_not_chased_by_swinging(formulation):
    """By hand: with the valve at its least of 4, the level stops the pump at 6, short of 7.5.

    The manual says that 0.5% of the range less than that is asked for.
    """
    changes = {"inputs.pump.average": {"value": 7.5, "window": 30}, "inputs.valve.min": 4}
    loop = Loop(plant_for(formulation, VESSEL, changes))
    now, memory, moves = loop.at_best(), Memory(), []
    for _ in range(40):
        decision = loop.step(now, memory)
        memory = decision.memory
        now, _ = loop.after(now, decision.inputs)
        moves.append(decision.inputs[0])
    assert 5.9 < np.mean(moves) < 6 - 0.004 * 8
    assert np.ptp(moves) < 0.1


def test_an_actuator_that_the_plant_can_do_without_gets_no_last_burst(formulation):
    """The pump is cheap and the level pays, so a burst before the window would earn more."""
    changes = {
        "economics.profit": "level - 0.01 * pump^2 - 0.1 * valve^2",
        "states.level.rate": "(pump + valve - level) / 6",
        "states.level.initial": 5,
        "control.calm": 0,
    }
    plant = plant_for(formulation, VESSEL, changes)
    library = Library(plant)
    regime = library.design(library.configuration(["pump"])).regime
    window = (Outage("pump", 6, 20, rest=0, lead=6),)
    loop = Loop(plant)
    now = replace(loop.at([5], [1, 4]), outages=window)
    assert loop.step(replace(now, outages=())).inputs[0] > 2

    goal = Goal(library.normal.configuration, (regime,), window)
    memory = Memory()
    for _ in range(6):
        decision = loop.controller.step(now, goal, memory)
        assert decision.source is Source.OPTIMIZER
        assert decision.inputs[0] <= now.positions[0] + 1e-4
        memory = decision.memory
        now, _ = loop.after(now, decision.inputs)
    assert now.positions[0] == 0


def test_an_actuator_that_is_out_is_never_moved(formulation, step_with_no_solve):
    loop = Loop(plant_for(formulation, VESSEL))
    start = loop.at([6], [3, 3])
    memory = loop.step(start).memory
    now = replace(start, time=1.0, outages=(Outage("pump", 0.5, 9),))
    for decision in (loop.step(now, memory), step_with_no_solve(loop, now, memory)):
        assert decision.inputs[0] == 3
        assert decision.resting == {"pump"}


def settled(loop, situation, periods=15):
    """The situation after that many periods of control, and the last decision."""
    memory = Memory()
    for _ in range(periods):
        decision = loop.step(situation, memory)
        memory = decision.memory
        situation, _ = loop.after(situation, decision.inputs)
    return situation, decision


@pytest.mark.long
@pytest.mark.parametrize("gives_way", ["dust", "flow"])
def test_a_lower_priority_gives_way_however_much_that_takes(formulation, gives_way):
    """By hand: with the supply down to 5, a flow of 9 needs a valve of 4, and the dust allows 2.

    The flow's range is a hundred times the dust's, so by weights alone the dust would always win.
    """
    states = {
        "flow": {"rate": "valve + supply - flow", "initial": 9.5, "min": 9, "max": 409},
        "dust": {"rate": "valve - dust", "initial": 1, "min": -2, "max": 2},
    }
    states[gives_way]["priority"] = 2
    plant = {
        "name": "hood",
        "states": states,
        "inputs": {"valve": {"min": 0, "max": 8, "initial": 1}},
        "disturbances": {"supply": {"initial": 8.5}},
        "economics": {"profit": "-valve"},
        "control": {"period": 1, "horizon": 6},
    }
    loop = Loop(plant_for(formulation, plant))
    short_supply = loop.plant.nominal.copy()
    short_supply[0] = 5
    past = loop.plant.timing.steady_past(np.ones(1), short_supply)
    now, decision = settled(
        loop, replace(loop.at([9.5, 1], [1]), disturbances=short_supply, past=past)
    )
    flow, dust = now.state
    assert (flow >= 9, dust <= 2) == (gives_way == "dust", gives_way == "flow")
    assert decision.giving_way == (gives_way,)


def test_the_lowest_of_many_priorities_is_still_kept_before_profit(formulation):
    """By hand: each temperature settles at the heat, and the last rank's limit is the lowest."""
    states = {
        f"t{rank}": {
            "rate": f"heat - t{rank}",
            "initial": 1,
            "min": 0,
            "max": 10 - rank,
            "priority": rank,
        }
        for rank in range(1, 6)
    }
    plant = {
        "name": "kiln",
        "states": states,
        "inputs": {"heat": {"min": 0, "max": 10, "initial": 1}},
        "economics": {"profit": "heat"},
        "control": {"period": 1, "horizon": 6},
    }
    loop = Loop(plant_for(formulation, plant))
    now, _ = settled(loop, loop.at([1] * 5, [1]))
    assert now.state[4] == pytest.approx(5, abs=0.05)


def test_nothing_outside_the_controller_asks_which_formulation_a_plant_has():
    source = Path(gateway.__file__).parent
    asks = re.compile(r"is_scheduled|(Region|Schedule)Formulation")
    asking = {
        path.relative_to(source).as_posix()
        for path in source.rglob("*.py")
        if asks.search(path.read_text(encoding="utf-8"))
    }
    assert {path for path in asking if not path.startswith(("control/", "compat/"))} == {
        "model/plant.py"
    }
