"""A rehearsal: the real controller takes the model, accurately integrated, through some outages.

It is the closed-loop simulation by which a maintenance window is judged. This module sets a
rehearsal up, and works out what the outages cost. The loop is in `run`.

The `library` has the *designs*: a best steady state and any stability region for each set of
actuators out, of which the *normal* one has all in service. An outage that has a *reserve* uses no
region. It is *ridden out* on stock, along a plan that lasts that long beyond its end.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gateway.control.cache.library import Library
from gateway.control.design.stock_value import final_costate
from gateway.control.lookahead import lookahead_for
from gateway.maintenance.verdicts.breach_tracker import BreachTracker
from gateway.maintenance.verdicts.crews import Crews
from gateway.maintenance.verdicts.forecast_ends import driving_changes
from gateway.maintenance.verdicts.motion import Mover
from gateway.maintenance.verdicts.results import Rehearsal
from gateway.maintenance.verdicts.run import Run
from gateway.maintenance.verdicts.series import Abridger
from gateway.maintenance.verdicts.settling import SETTLED
from gateway.maintenance.verdicts.stand_in import Toolkit
from gateway.maintenance.verdicts.what_if import settled_at
from gateway.model import LIMIT_TOLERANCE, Array, Integrator, Outage, Situation
from gateway.model.breaches import excess_by_side

_INTEGRATION_TOLERANCE = 1e-7
"""The integrator's tolerance. It is far below `LIMIT_TOLERANCE`, so that the error of the
integration neither makes a breach nor hides one."""
_NEAR_A_LIMIT = 0.02
"""The distance from a limit, as a share of a state's scale, within which a breach may be on its
way at the start. From further off, it is taken that a move can stop the state in time."""
_REACTION_PERIODS = 2
"""The number of periods, beyond the dead time, that the controller is given to turn a state back.
A breach that comes sooner is not the window's doing."""
_INHERITED_EXCESS = LIMIT_TOLERANCE / 2
"""The excess over a limit from which the plant counts as starting with that breach, as a share of
a state's scale. It is less than a breach, so that a borderline state is excused."""
_MOST_REMEMBERED = 256
"""The number of runs with no window that are remembered, which bounds a gateway's memory."""


class Rehearser:
    """A maker of rehearsals for one plant under one set of conditions."""

    def __init__(self, library: Library) -> None:
        plant = library.plant
        self._library = library
        self._plant = plant
        self._lookahead = lookahead_for(plant)
        self._toolkit = Toolkit(library)
        integrator = Integrator(plant, _INTEGRATION_TOLERANCE, compiler=library.solvers.compiler)
        self._mover = Mover(plant, integrator)
        self._from_best_without_windows = functools.lru_cache(_MOST_REMEMBERED)(
            lambda seconds: self._without_windows(settled_at(library, None, 0.0), seconds)
        )

    def rehearse(
        self,
        start: Situation,
        outages: Sequence[Outage],
        *,
        for_crews: bool = True,
        explains: bool = True,
    ) -> Rehearsal:
        """Run from `start` until every outage is over and the plant is back in normal operation.

        Unless it is `for_crews`, only the limits are checked, and not what the crews are told.
        Unless it `explains`, it ends as soon as it has failed.
        """
        foresight = self._lookahead.forecast_span(start, self._library.normal)
        in_full = functools.partial(self._in_full, start, for_crews=for_crews, explains=explains)
        return Abridger(self._plant, start, outages, foresight).rehearsal(in_full)

    def _in_full(
        self, start: Situation, outages: Sequence[Outage], *, for_crews: bool, explains: bool
    ) -> Rehearsal:
        """Do as `rehearse` does, with no repetition of a recurring window left out."""
        plant = self._plant
        run = self._new_run(start, outages, self._breach_tracker(start))
        run.explains = explains
        if for_crews:
            run.crews = Crews(plant, outages, start.time)
        last_end = max((each.end for each in outages), default=start.time)
        recovery = self._lookahead.recovery_time(self._library.normal)
        if recovery is not None:
            return run.until(last_end + recovery, is_back_by_then=True)
        # A change in the forecast just after the end meets a plant that has not yet recovered.
        horizon = plant.file.control.horizon * plant.period
        if any(driving_changes(plant, start.forecast, last_end, last_end + horizon)):
            return run.until(last_end + horizon)
        return run.until(last_end)

    def cost_of(
        self,
        start: Situation,
        outages: Sequence[Outage],
        rehearsal: Rehearsal,
        *,
        is_shared: bool = False,
    ) -> float:
        """Return the profit, times seconds, that a rehearsal gave up against one with no windows.

        Where a plan rides a window out, the stock that it leaves in the plant is priced by the
        costate of the best steady state for the forecast's mean. A rehearsal that `is_shared` by
        like windows, whatever their date, shares the run with no windows too.
        """
        track = rehearsal.track
        assert track is not None
        span = float(track.times[-1]) - start.time
        if is_shared:
            lost_anyway, end_without_windows = self._from_best_without_windows(round(span, 3))
        else:
            lost_anyway, end_without_windows = self._without_windows(start, span)
        cost = rehearsal.cost - lost_anyway
        # The way back from a region can end too far off for one price to apply.
        if all(each.reserve is None for each in outages):
            return cost
        costate = final_costate(self._plant, start, self._library.normal, span)
        return cost + float(costate @ (end_without_windows - track.states[-1]))

    def settled(self, present: Situation, time: float) -> Situation:
        """Return the plant in normal operation at a later time, under what is forecast for then."""
        library = self._library
        then = settled_at(library, present, time)
        best = self._toolkit.redesigned(library, library.normal, then.disturbances).normal.best
        then = replace(then, state=best.states, positions=best.inputs)
        return self._plant.timing.with_only_peak(then, present)

    def _without_windows(self, start: Situation, seconds: float) -> tuple[float, Array]:
        """Return the cost and the last state of a run of some seconds with no windows."""
        if self._stays_at_best(start):
            return 0.0, start.state
        baseline = self._new_run(start, (), None).until(start.time + seconds, is_back_by_then=True)
        assert baseline.track is not None
        return baseline.cost, baseline.track.states[-1]

    def _stays_at_best(self, start: Situation) -> bool:
        """Return whether, with no window, the plant would sit at its best steady state."""
        plant = self._plant
        if start.forecast or start.out or plant.inputs.steps or plant.timing.charge:
            return False
        distances = np.abs(start.state - self._library.normal.best.states)
        return bool((distances < SETTLED * plant.state_scale).all())

    def _new_run(
        self, start: Situation, outages: Sequence[Outage], breaches: BreachTracker | None
    ) -> Run:
        """Return a run through the outages, and through any others that are already under way."""
        own = {each.booking for each in outages}
        others = [each for each in start.under_way if each.booking not in own]
        past = start.past or self._plant.timing.steady_past(start.positions, start.disturbances)
        regular_cycle = start.time if start.regular_cycle is None else start.regular_cycle
        start = replace(start, past=past, regular_cycle=regular_cycle)
        return Run(self._toolkit, self._mover, start, [*others, *outages], breaches)

    def _breach_tracker(self, start: Situation) -> BreachTracker:
        """Return a tracker that excuses the breaches which no move could prevent.

        These are the breaches at the start, and any that come before a move can take effect. The
        latter are found by a short run with no windows.
        """
        plant = self._plant
        due_by = start.time + plant.timing.longest_delay + _REACTION_PERIODS * plant.period
        excesses = excess_by_side(plant, start.state)
        is_near_a_limit = excesses.max() > -_NEAR_A_LIMIT
        is_at_best = np.array_equal(start.state, self._library.normal.best.states)
        if is_near_a_limit and not (is_at_best or start.out):
            run = self._new_run(start, (), None)
            run.until(due_by, is_back_by_then=True)
            excesses = np.maximum(excesses, run.largest_excess)
        return BreachTracker.excusing(plant, excesses > _INHERITED_EXCESS, due_by)
