"""The calendar stage: all that a cycle does about maintenance windows.

A *window* is a booked outage, and its *verdict* says whether it is safe and how to prepare for it.
An *isolation* begins when the window is ready or has begun, and keeps its actuator out for the crew
until it is released. Each thing that it keeps out is a *lockout*.

The stage has three moments in a cycle:

1. `advance`, with the reading: begin and end isolations, and say what is out of service.
2. `consult`, after the estimate: have the windows judged, and add their plans to the observation.
3. `review`, after the write: isolate what is ready, and say what is safe to isolate.

Every gateway keeps to the isolations. Only the one with the *lease*, which is the right to control
the plant, reports statuses.
"""

from collections.abc import Collection
from dataclasses import replace

from gateway.connections.site.site_file import Policy
from gateway.connections.store.records import Authority, Window
from gateway.control.design.conditions import Conditions
from gateway.cycle.calendar.agenda import Agenda
from gateway.cycle.calendar.countdown import time_left_trouble
from gateway.cycle.calendar.evidence import Findings
from gateway.cycle.calendar.lockout_alarms import tell_of_ignored, tell_of_lockouts
from gateway.cycle.calendar.lockouts import lockouts_for
from gateway.cycle.calendar.premises import VerdictReview
from gateway.cycle.calendar.statuses import StatusKeeper
from gateway.cycle.calendar.succession import Succession
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.calendar.windows import RowKey, WindowTracker, row_key
from gateway.cycle.journal import Journal
from gateway.cycle.ports import ForecastSource, LastingStore, Mandate, Store
from gateway.cycle.values import CalendarView, Move, Observation
from gateway.model import Array, Limits, Outage, Plant, Reading

_STORING_SECONDS = 1.0
"""The longest wall-clock wait for a new isolation to be stored. A slower one is `ready` later."""
_STORING_PERIODS = 0.5
"""The same as a share of the period, so that the wait does not make the next cycle late."""
_STORING_SECONDS_IF_WAITED_FOR = 60.0
"""The same where the plant waits for its gateway, so that a slow disk does not change a test."""


class MaintenanceCalendar:
    """Owns the windows, the isolations and the statuses of one gateway."""

    def __init__(
        self,
        plant: Plant,
        policy: Policy,
        store: Store,
        journal: Journal,
        mandate: Mandate,
        verdicts: BackgroundVerdicts,
        *,
        dispensable: Collection[str],
        forecasts: ForecastSource | None,
        is_waited_for: bool,
        tracker: WindowTracker | None = None,
    ) -> None:
        """A bad measurement that is `dispensable` does not stand in the way of a window.

        A gateway that `is_waited_for` by its plant may take as long over a cycle as it needs.
        Without a `tracker` to share, it makes its own.
        """
        self._plant = plant
        self._store = store
        self._policy = policy
        self._journal = journal
        self._mandate = mandate
        self._verdicts = verdicts
        self._dispensable = dispensable
        self._is_waited_for = is_waited_for
        self._lasting = store if isinstance(store, LastingStore) else None
        self._tracker = tracker or WindowTracker(lockouts_for(plant, store, policy))
        self._lockouts = self._tracker.lockouts
        self._agenda = Agenda(plant, store, self._tracker, verdicts)
        self._verdict_review = VerdictReview(plant, store, journal, verdicts, forecasts)
        self._statuses = StatusKeeper(plant, store, journal, self._tracker, verdicts)
        self._succession = Succession(journal, self._lockouts, verdicts)
        self._ended: list[Window] = []
        """The windows that have ended, and have yet to be reported as done."""
        self._waited_for_uids: set[str] = set()
        self._rows_seen: tuple[Window, ...] = ()
        """The calendar's rows, when they were last found to have no news for a cycle."""
        self._has_new_model = False

    def adopt(
        self,
        plant: Plant,
        verdicts: BackgroundVerdicts,
        dispensable: Collection[str],
        forecasts: ForecastSource | None,
    ) -> None:
        """Go by another version of the plant file, and its verdicts. Every isolation stays."""
        self._plant = plant
        self._dispensable = dispensable
        self._verdicts = self._statuses.verdicts = self._succession.verdicts = verdicts
        self._lockouts.adopt(plant)
        self._agenda = Agenda(plant, self._store, self._tracker, verdicts)
        self._verdict_review = VerdictReview(plant, self._store, self._journal, verdicts, forecasts)
        self._has_new_model = True

    @property
    def booked(self) -> list[Outage]:
        """The open windows, in order of booking."""
        return self._tracker.booked

    @property
    def has_lockouts(self) -> bool:
        """Whether any isolation keeps something out of service."""
        return bool(self._lockouts.by_key)

    @property
    def windows(self) -> list[Window]:
        """The windows that are isolated and the next few, each with its latest status."""
        return [self._statuses.as_shown(window) for window in self._tracker.relevant]

    @property
    def isolated(self) -> frozenset[RowKey]:
        """The ids and times of the windows that are isolated."""
        return frozenset(row_key(each.window) for each in self._lockouts.by_key.values())

    @property
    def safe(self) -> frozenset[RowKey]:
        """The ids and times of the windows that are safe to isolate."""
        return frozenset(row_key(each.window) for each in self._statuses.safe)

    def advance(self, reading: Reading, pace: float) -> CalendarView:
        """Move the windows and isolations on to a reading's time, and return what they then mean.

        `pace` is the plant's seconds in one second of the wall clock.
        """
        self._has_new_model = False
        self._lockouts.pace = pace
        self._rows_seen = self._store.windows
        view, ended = self._agenda.advance(reading)
        self._ended += ended
        return view

    def consult(self, observation: Observation, designed_for: Conditions) -> Observation:
        """Have the windows judged from an observation, and return that with their latest plans."""
        observation = self._verdict_review.review(
            observation, self._tracker.booked, designed_for, is_controlling=self._mandate.writing
        )
        return self._agenda.with_latest_plans(observation)

    def out_by(self, time: float) -> frozenset[str]:
        """Return what must not be written at `time`, by the calendar as it is at this instant."""
        return self._agenda.out_by(time)

    def has_news(self) -> bool:
        """Return whether a window has been booked, edited or handed back since the last cycle.

        A new version of the plant file is news too.
        """
        if self._has_new_model:
            return True
        standing = {each.uid for each in self._lockouts.register.standing}
        if any(each.isolation.uid not in standing for each in self._lockouts.by_key.values()):
            return True
        rows = self._store.windows
        if rows is self._rows_seen:
            return False
        before = set(map(row_key, self._rows_seen))
        now = set(map(row_key, rows))
        # A row that this gateway has itself reported as done is no news.
        if now - before or any(self._tracker.is_open(*key) for key in before - now):
            return True
        self._rows_seen = rows
        return False

    def keeps_a_crew_waiting(self, now: float) -> bool:
        """Return whether a window in view awaits its verdict, its clearance or its hand-back."""
        cleared = {each.key for each in self._statuses.safe}
        for key, lockout in self._lockouts.by_key.items():
            outage = lockout.isolation.outage
            if outage.end <= now or (now < outage.start and key not in cleared):
                return True
        return not all(self._verdicts.is_judged(each.outage) for each in self._tracker.relevant)

    def tell_of_lockouts(self, operator_limits: Limits) -> None:
        """Tell of isolations that are contradicted, overdue or released, and of ignored rows."""
        limits = self._plant.inputs.narrowed(operator_limits)
        tell_of_lockouts(self._journal, self._lockouts, limits, self._policy.chase)
        tell_of_ignored(self._journal, self._lasting.ignored if self._lasting else {})

    async def review(self, move: Move, applied: Array, normal_profit: float) -> None:
        """Isolate the windows that are ready, store that, and only then report the statuses.

        This comes after the write, which therefore never waits for a disk. `applied` are the
        inputs that apply from now on.
        """
        time_left = time_left_trouble(self._plant, move.observation, move.decision.guarantee)
        self._journal.watch("hold time", *time_left)
        findings = self._findings(move, applied)
        if self._mandate.has_lease:
            self._statuses.isolate_ready(findings)
        await self._store_new_isolations()
        # The lease may have gone during that wait, or an operator may have switched to shadow.
        if not self._mandate.has_lease:
            self.withdraw(self._mandate.obstacle)
            return
        self._statuses.finish(self._ended)
        self._ended = []
        self._statuses.review(replace(findings, in_control=self._is_in_control), normal_profit)

    def withdraw(self, why: str) -> None:
        """Withdraw "safe to isolate" from every window at once, and raise the alarms for that."""
        self._statuses.withdraw(why, report=self._mandate.has_lease)
        self.raise_alarms()

    def stop(self) -> None:
        """Withdraw "safe to isolate" without an alarm, since nothing would be left to clear it."""
        report = self._mandate.has_lease
        self._statuses.withdraw("The gateway has stopped.", report=report, severity="warning")

    def raise_alarms(self) -> None:
        """Keep an alarm on each window that is at risk, or is no longer safe to isolate."""
        self._statuses.raise_alarms()

    def review_succession(self) -> None:
        """Warn of what an earlier gateway may have called safe, and this one has not confirmed."""
        self._succession.review(self.windows, {number for number, _ in self.safe})

    @property
    def _is_in_control(self) -> bool:
        return self._mandate.authority is Authority.CONTROL

    def _findings(self, move: Move, applied: Array) -> Findings:
        """Return what this cycle shows about the windows."""
        observation = move.observation
        estimate = observation.estimate
        return Findings(
            self._plant,
            self._tracker,
            self._verdicts,
            observation.reading,
            observation.situation,
            estimate.measured,
            move.target.goal,
            move.decision,
            applied,
            in_control=self._is_in_control,
            bridged=tuple(name for name in estimate.faults if name not in self._dispensable),
            faltering=tuple(sorted(estimate.faults.keys() - estimate.lost)),
        )

    async def _store_new_isolations(self) -> None:
        """Wait briefly for the isolations that are new to be stored, and only once for each."""
        uids = {each.isolation.uid for each in self._lockouts.by_key.values()}
        if uids - self._waited_for_uids:
            await self._lockouts.register.flush(self._storing_patience())
        self._waited_for_uids = uids

    def _storing_patience(self) -> float:
        if self._is_waited_for:
            return _STORING_SECONDS_IF_WAITED_FOR
        return min(_STORING_SECONDS, _STORING_PERIODS * self._plant.period / self._lockouts.pace)
