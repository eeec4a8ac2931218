"""What is done ahead of a step, and what a step does when its time runs out."""

import itertools
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from gateway.control.cache.library import Library
from gateway.control.design.transition import straight_to
from gateway.control.mpc.decision import Memory, Source
from gateway.control.mpc.goal import Goal
from gateway.control.mpc.task import TaskSetter
from gateway.control.solver import deadline
from gateway.control.solver.ipopt import IpoptSolver
from gateway.control.solver.subproblem import Subproblem
from gateway.cycle.decide.host import ControllerHost
from gateway.model import Integrator, Outage, Situation
from gateway.simulation.simulate import Scenario, simulate
from tests.support.plants import make
from tests.support.runs import assert_clean


def closed_loop(plant, *, prepared, steps=12, seconds=np.inf):
    """With a mismatch, a jitter and a state that are never as expected."""
    normal, host = Library(plant).normal, ControllerHost(plant.file)
    host.warm_up(fallbacks=False, normal=normal if prepared else None)
    random, integrator, memory = np.random.default_rng(0), Integrator(plant), Memory()
    situation = Situation(0.0, normal.best.states, plant.nominal, normal.best.inputs)
    with mock.patch.object(
        Subproblem, "condense", autospec=True, side_effect=Subproblem.condense
    ) as spy:
        for _ in range(steps):
            spy.reset_mock()
            decision = host.step(situation, Goal(normal.configuration, (normal,)), memory, seconds)
            yield decision, spy.call_count
            if prepared:
                host.prepare()
            memory, known = decision.memory, plant.nominal.copy()
            known[plant.mismatch_from :] = 1e-5 * plant.mismatch_scale * random.normal()
            state = integrator.advance(situation.state, decision.inputs, known, plant.period).end
            state += 1e-4 * plant.state_scale * random.normal(size=len(state))
            time = situation.time + plant.period * random.uniform(0.95, 1.05)
            situation = Situation(time, state, known, decision.inputs)


@pytest.mark.parametrize("name", ["reactor", "tank"])
def test_preparing_spares_the_condensing_and_changes_no_move(name):
    plain, prepared = (list(closed_loop(make(name), prepared=each)) for each in (False, True))
    assert [d.inputs.tolist() for d, _ in plain] == [d.inputs.tolist() for d, _ in prepared]
    assert min(count for _, count in plain) >= 1
    assert np.median([count for _, count in prepared]) == 0


def test_with_no_time_the_first_checked_move_is_taken():
    for decision, count in closed_loop(make("tank"), prepared=True, seconds=0.0):
        assert (decision.source, count) == (Source.OPTIMIZER, 0)


def test_ipopt_stops_at_the_deadline():
    library = Library(plant := make("reactor"))
    region = library.normal.region
    start = Situation(0.0, plant.states.initial, plant.nominal, plant.inputs.initial)
    start = replace(start, state=start.state - 0.1 * plant.state_scale)
    problem = library.designer._transitions.problem(start, region, 40.0)
    ipopt = library.solvers.ipopt(plant, len(problem.stages))
    assert ipopt.solve(problem, straight_to(problem, region)).trajectory
    with deadline.within(itertools.count(3, -1).__next__):
        assert ipopt.solve(problem, straight_to(problem, region)).status == "User_Requested_Stop"


def test_a_routine_step_with_its_preparation_poses_one_problem_and_solves_one_program():
    with (
        mock.patch.object(Subproblem, "solve", autospec=True, side_effect=Subproblem.solve) as qp,
        mock.patch.object(TaskSetter, "task", autospec=True, side_effect=TaskSetter.task) as pose,
    ):
        counts = [
            (qp.call_count, pose.call_count) for _ in closed_loop(make("reactor"), prepared=True)
        ]
    assert np.median(np.diff(counts, axis=0), axis=0).tolist() == [1, 1]


@pytest.mark.long
def test_the_reactor_is_taken_through_a_window_and_back_with_no_solve_by_ipopt():
    plant = make("reactor")
    step = ControllerHost.step

    def without_ipopt(*arguments):
        with mock.patch.object(IpoptSolver, "solve", side_effect=AssertionError):
            return step(*arguments)

    with mock.patch.object(ControllerHost, "step", without_ipopt):
        run = simulate(plant, Scenario(90, [Outage("cooler", 50, 60)]))
    assert_clean(run)
    modes = [mode for mode, _ in itertools.groupby(cycle.mode for cycle in run.cycles)]
    assert modes.count("transition") == 3
