"""A replay of the controller alone, handed exactly what it was handed in each recorded cycle.

Nothing is estimated again: the situation comes from the cycle's checkpoint and briefing. Designs
and long plans are not recorded, so they are made again. The briefing says when each was asked for
and when it came into use, and the replay keeps to those times, however long the work takes now.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from gateway.connections.store.records import Cycle
from gateway.control.cache.library import Library
from gateway.control.design.conditions import Conditions
from gateway.control.design.design import Design, Regime
from gateway.control.design.upper_plan import UpperPlan
from gateway.control.mpc.controller import Controller
from gateway.control.mpc.decision import Memory
from gateway.control.mpc.goal import Goal
from gateway.control.mpc.optimizer import Attempt, Optimizer
from gateway.control.mpc.task import Task
from gateway.control.solver.problem import Trajectory
from gateway.control.windows.plan import WindowPlan
from gateway.cycle import checkpoint
from gateway.cycle.change_over import carried_memory, has_same_layout
from gateway.cycle.record.briefing import Briefing, Given, Seen
from gateway.cycle.values import outages_among
from gateway.maintenance.planner import Planner
from gateway.maintenance.steering.goals import DesignsInUse, Steering
from gateway.model import ALL_IN_SERVICE, Configuration, Integrator, Limits, Situation, vector

Plan = TypeVar("Plan")

_KEPT_CONTROLLERS = 4
"""Controllers that are kept, one for each recent set of limits, since each is slow to build."""
_KEPT_PLANS = 2
"""Plans that are kept: the one that is followed, and the one that has been asked for since."""
_AGENT_TOLERANCE = 1e-6
"""The tolerance of an agent's integrator, which has to be that of the agents that were recorded."""


class AsGiven:
    """Replays the decisions of one run, whose cycles it must be given in order."""

    def __init__(self, planner: Planner) -> None:
        self._plant = planner.plant
        self._planner = planner
        self._controller_for = functools.lru_cache(_KEPT_CONTROLLERS)(self._new_controller)
        self._memory = Memory()
        self._upper_plans = _RemadePlans[UpperPlan]()
        self._window_plans = _RemadePlans[WindowPlan]()

    def carry_on_from(self, earlier: "AsGiven") -> None:
        """Go on from the same run under an earlier version of the plant file, as a reload does."""
        self._memory = carried_memory(earlier._plant, self._plant, earlier._memory)
        if has_same_layout(earlier._plant, self._plant):
            self._window_plans = earlier._window_plans

    def again(self, cycle: Cycle, briefing: Briefing) -> Cycle:
        """Return a recorded cycle with the decision that the controller makes of it now."""
        given = briefing.given
        assert given is not None
        situation = self._situation(cycle, briefing.seen, given)
        goal = self._goal(situation, given)
        controller = self._controller_for(given.limits, given.absent)
        recalled = checkpoint.expectation_from(self._plant, cycle.checkpoint)
        memory = replace(
            self._memory,
            expectation=self._memory.expectation or recalled,
            ledger=checkpoint.ledger_from(cycle.checkpoint),
            turn=given.turn,
            planned_at=given.planned_at,
        )
        if given.solved:
            decision = controller.step(situation, goal, memory)
        else:
            cause = "the solver was late"
            decision = controller.step_without_solver(situation, goal, memory, cause)
        self._memory = decision.memory
        return replace(
            cycle,
            moves=dict(self._plant.inputs.named(decision.inputs)),
            mode=decision.mode,
            result=decision.source,
            reason=decision.reason,
        )

    def _situation(self, cycle: Cycle, seen: Seen, given: Given) -> Situation:
        """Return the situation that the controller was given in a recorded cycle."""
        plant = self._plant
        estimate = checkpoint.estimate_from(plant, cycle.checkpoint, seen.time)
        assert estimate is not None
        state, mismatch = estimate
        return Situation(
            time=seen.time,
            state=state,
            disturbances=vector([*given.disturbances, *mismatch]),
            positions=vector(given.positions),
            out=frozenset(cycle.configuration),
            outages=outages_among(plant, seen.windows),
            limits=given.limits,
            forecast=seen.forecast(plant),
            strengths=given.strengths,
            setpoints=given.setpoints,
            lag=given.lag,
            past=plant.past_of(cycle.checkpoint),
            wound_up=given.wound_up,
            regular_cycle=given.regular_cycle,
            extra_cycle=given.extra_cycle,
            wear_prices=given.wear_prices,
            spared=given.spared,
        )

    def _goal(self, situation: Situation, given: Given) -> Goal:
        """Return a cycle's goal, from only the designs and plans that were ready at the time."""
        conditions = given.conditions or Conditions.nominal(self._plant)
        library = self._planner.library(conditions)

        def look_up(configuration: Configuration) -> Design | None:
            return None if configuration in given.awaited else library.design(configuration)

        steering = Steering(
            self._plant,
            _RecordedWindowPlans(self._planner, self._window_plans, given),
            _RecordedUpperPlans(self._planner, self._upper_plans, given),
        )
        designs = DesignsInUse(look_up, conditions, self._normal(library))
        return steering.goal(situation, designs, self._memory.regime)

    def _normal(self, library: Library) -> Regime:
        """Return the normal regime, or the nominal one if a changed plant file leaves none."""
        regime = library.design(ALL_IN_SERVICE).regime
        return regime or self._planner.library(Conditions.nominal(self._plant)).normal

    def _new_controller(self, limits: Limits, absent: tuple[str, ...]) -> Controller:
        """Return a controller for these limits, to which the `absent` agents give no answer."""
        plant = self._plant.narrowed(limits)
        solvers = self._planner.solvers
        if not absent:
            return Controller(plant, solvers)
        integrator = Integrator(plant, tolerance=_AGENT_TOLERANCE, profit=False)
        agents = _AgentsWithout(absent, Optimizer(plant, solvers, integrator))
        return Controller(plant, solvers, agents)


class _RemadePlans(Generic[Plan]):
    """The last few plans of one kind, by the time at which each was asked for."""

    def __init__(self) -> None:
        self._by_time: dict[float, Plan | None] = {}

    def followed(
        self, asked: float, followed: float | None, make: Callable[[], Plan | None]
    ) -> Plan | None:
        """Make the plan last `asked` for if it is new, and return the one that was `followed`."""
        plans = self._by_time
        if asked not in plans:
            plans[asked] = make()
            for old in list(plans)[:-_KEPT_PLANS]:
                del plans[old]
        if followed is None:
            return None
        # A plan that was asked for before the replay began cannot be made again.
        return plans.get(followed, plans[asked])


@dataclass(frozen=True, eq=False)
class _RecordedWindowPlans:
    """A source of windows' plans that does what one recorded cycle did."""

    planner: Planner
    plans: _RemadePlans[WindowPlan]
    given: Given

    def steer(
        self, situation: Situation, goal: Goal, conditions: Conditions, normal: Regime
    ) -> Goal:
        """Return the goal with the window's plan that the cycle followed, or was waiting for."""
        mark = self.given.window_plan
        if mark is None:
            return goal
        make = functools.partial(self.planner.window_plan, situation, conditions, mark.until)
        goal = replace(goal, window_plan=self.plans.followed(mark.asked, mark.followed, make))
        return goal.awaiting_plan(normal) if mark.awaited else goal


@dataclass(frozen=True, eq=False)
class _RecordedUpperPlans:
    """A source of the upper layer's plans that does what one recorded cycle did."""

    planner: Planner
    plans: _RemadePlans[UpperPlan]
    given: Given

    def steer(self, situation: Situation, goal: Goal, conditions: Conditions) -> Goal:
        """Return the goal with the upper plan that the cycle followed."""
        asked = self.given.upper_plan_asked
        if asked is None:
            return goal
        configuration = goal.regimes[0].configuration
        make = functools.partial(self.planner.upper_plan, situation, configuration, conditions)
        plan = self.plans.followed(asked, self.given.upper_plan_followed, make)
        return replace(goal, upper_plan=plan)


@dataclass(frozen=True)
class _AgentsWithout:
    """The sequential method's agents, solved in this process, of which some give no answer."""

    absent: tuple[str, ...]
    optimizer: Optimizer

    def solve(self, group: str, task: Task, guess: Trajectory) -> Attempt | None:
        """Return the attempt of a group's agent, or None if that agent is absent."""
        return None if group in self.absent else self.optimizer.optimize(task, guess)
