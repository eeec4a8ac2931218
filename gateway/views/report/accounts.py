"""What a period earned, who had the plant, and what each window cost."""

import contextlib
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any

from gateway.base.errors import BadInputError
from gateway.base.instants import from_seconds
from gateway.connections.store.entry import Entry
from gateway.connections.store.history import History, Outline
from gateway.connections.store.records import Authority, Event, Status
from gateway.control.mpc.decision import Mode, Source
from gateway.cycle import step_test
from gateway.model import Outage, Plant
from gateway.model.wear import Wear
from gateway.views.report.baseline import LEAST_COVERAGE, baseline_for
from gateway.views.report.running import Running
from gateway.views.report.spells import spells

_LONGEST_AFTERMATH = 7 * 86400.0


@dataclass
class Day:
    """The sums of one day on the site's clock."""

    earned: float = 0.0
    recorded: float = 0.0
    in_control: float = 0.0
    """Seconds, as `recorded` is."""
    out: set[str] = field(default_factory=set)
    """What was out of service at some time."""


@dataclass
class Totals:
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """By authority."""
    earned: float = 0.0
    """Profit times the plant file's time unit."""
    cycles: int = 0
    fallbacks: int = 0
    earned_under: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    seconds_under: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """Both by authority, and only with every actuator in service, so that they compare."""
    wear: dict[str, dict[str, float]] = field(default_factory=dict)
    """By actuator: its travel, reversals, run hours and starts."""
    days: dict[date, Day] = field(default_factory=lambda: defaultdict(Day))

    def mean_under(self, authority: str) -> float | None:
        seconds = self.seconds_under[authority]
        return self.earned_under[authority] / seconds if seconds else None


@dataclass(frozen=True)
class WindowAccount:
    id: int
    outage: Outage
    status: Status
    note: str
    span: tuple[float, float]
    """From the start of preparation until the plant was back in normal operation."""
    is_over: bool = False
    predicted: float | None = None
    actual: float | None = None
    external_id: str | None = None
    normal_profit: float | None = None
    """The best steady profit, as the gateway had it when preparation began."""
    basis: str = ""
    """What the actual cost is measured against or, if there is none, why not."""


def totals(plant: Plant, history: History, start: float, end: float, zone: tzinfo = UTC) -> Totals:
    """Sum up a period. Its days are those of the `zone`."""
    result, wear, running, last = Totals(), Wear(plant), Running(plant), None
    days = _Days(zone)
    for cycle, since, until in spells(plant, history, start, end):
        seconds = until - since
        rate = (cycle.profit or 0.0) / plant.time_unit
        result.seconds[cycle.authority] += seconds
        result.earned += rate * seconds
        result.cycles += 1
        result.fallbacks += cycle.result not in (Source.OPTIMIZER, step_test.MODE)
        if cycle.profit is not None and not cycle.configuration:
            result.earned_under[cycle.authority] += cycle.profit * seconds
            result.seconds_under[cycle.authority] += seconds
        for name, share in days.split(since, until):
            _add_to_day(result.days[name], cycle, rate, share)
        if cycle.inputs and (cycle.inputs, cycle.positions) != last:
            wear.note_cycle(cycle.inputs, cycle.positions)
            running.move_to(cycle.inputs | (cycle.positions or {}))
            last = cycle.inputs, cycle.positions
        running.run_for(seconds)
    result.wear = {
        name: worn | {"run_hours": running.seconds[name] / 3600, "starts": running.starts[name]}
        for name, worn in wear.summary().items()
    }
    return result


def _add_to_day(day: Day, cycle: Outline, rate: float, seconds: float) -> None:
    day.earned += rate * seconds
    day.recorded += seconds
    day.in_control += seconds if cycle.authority == Authority.CONTROL else 0.0
    day.out.update(cycle.configuration)


class _Days:
    """A splitter of spells at midnight. They must come in order of time."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._day = date.min
        self._midnight = -math.inf

    def split(self, since: float, until: float) -> Iterator[tuple[date, float]]:
        """Yield each day that a spell touches, with the seconds of it that lie in that day."""
        while since < until:
            if since >= self._midnight:
                self._day = from_seconds(since).astimezone(self._zone).date()
                tomorrow = self._day + timedelta(days=1)
                self._midnight = datetime.combine(tomorrow, time(), self._zone).timestamp()
            edge = min(until, self._midnight)
            yield self._day, edge - since
            since = edge


def window_accounts(
    plant: Plant,
    history: History,
    entries: Iterable[Entry],
    start: float,
    end: float,
    predictions: Mapping[int, float] | None = None,
) -> list[WindowAccount]:
    """Account for the windows that touch the period.

    `predictions` are the stored verdicts' costs by window id, for those that the history lacks.
    Windows whose spans overlap share their cost by duration.
    """
    since, until = start - _LONGEST_AFTERMATH, end + _LONGEST_AFTERMATH
    expectations = _expectations(history, since, until)
    # A neighbour just outside the period may share a cost, or end another's aftermath.
    accounts = [
        _as_expected(each, expectations.get((each.id, each.outage.start), {}), predictions or {})
        for each in _booked(plant, entries, since, until)
    ]
    wanted = {each.id for each in accounts if each.outage.start < end and start < each.outage.end}
    acting = [each for each in accounts if plant.equipment.acting(each.outage.actuator)]
    groups = _overlapping(acting)
    costed: dict[int, WindowAccount] = {}
    for group, following in itertools.zip_longest(groups, groups[1:]):
        if wanted.intersection(each.id for each in group):
            next_begins = following[0].span[0] if following else math.inf
            costed |= {each.id: each for each in _costed(plant, history, group, next_begins)}
    return [
        costed.get(each.id) or replace(each, predicted=0.0, actual=0.0, basis="only a sensor")
        for each in accounts
        if each.id in wanted
    ]


def _booked(
    plant: Plant, entries: Iterable[Entry], start: float, end: float
) -> list[WindowAccount]:
    """Return an empty account for each window in a span that was not cancelled, by start."""
    accounts = []
    for entry in entries:
        with contextlib.suppress(BadInputError):
            window, row = entry.window(plant), entry.summary()
            outage = window.outage
            if outage.start < end and start < outage.end and window.status is not Status.CANCELLED:
                span = outage.start, outage.end
                account = WindowAccount(entry.id, outage, window.status, str(row["note"]), span)
                accounts.append(replace(account, external_id=row["external_id"]))
    return sorted(accounts, key=lambda each: each.outage.start)


def _as_expected(
    account: WindowAccount, expected: Mapping[str, Any], predictions: Mapping[int, float]
) -> WindowAccount:
    outage = account.outage
    return replace(
        account,
        span=(outage.start - expected.get("lead_time", 0.0), outage.end),
        predicted=expected.get("expected_cost", predictions.get(account.id)),
        normal_profit=expected.get("normal_profit"),
    )


def _expectations(history: History, start: float, end: float) -> dict[object, dict[str, Any]]:
    """Return each verdict's figures as they were when preparation began, by window and start.

    A figure that was not known then is taken from the nearest verdict that has it.
    """
    found: dict[object, dict[str, Any]] = {}
    for event in history.read(Event, from_seconds(start), from_seconds(end)):
        if (details := event.details) and "normal_profit" in details:
            known = {key: value for key, value in details.items() if value is not None}
            key = details["window"], details["start"]
            earlier = found.get(key, {})
            is_preparing = earlier.get("status", Status.PLANNED) != Status.PLANNED
            found[key] = known | earlier if is_preparing else earlier | known
    return found


def _overlapping(accounts: Iterable[WindowAccount]) -> list[list[WindowAccount]]:
    """Group the windows of which one is prepared for before another has ended."""
    groups: list[list[WindowAccount]] = []
    last_end = -math.inf
    for account in sorted(accounts, key=lambda each: each.span):
        if account.span[0] >= last_end:
            groups.append([])
        groups[-1].append(account)
        last_end = max(last_end, account.span[1])
    return groups


def _costed(
    plant: Plant, history: History, group: list[WindowAccount], next_begins: float
) -> list[WindowAccount]:
    """Cost a group of windows, up to when the plant was back or the next was prepared for."""
    if any(each.status is not Status.DONE for each in group):
        return [replace(each, basis="not over yet") for each in group]
    first, ended = group[0].span[0], max(each.span[1] for each in group)
    last = _back_to_normal(plant, history, group, ended, next_begins)
    period = totals(plant, history, first, last or ended)
    recorded = sum(period.seconds.values())
    if recorded < LEAST_COVERAGE * ((last or ended) - first):
        return [replace(each, basis="not recorded") for each in group]
    normal = next((e.normal_profit for e in group if e.normal_profit is not None), None)
    baseline = baseline_for(plant, history, first, last or ended, normal)
    if baseline is None:
        return [replace(each, basis="no normal operation to compare with") for each in group]
    cost = baseline.profit * recorded / plant.time_unit - period.earned
    basis = f"against {baseline.words}" + ("" if last else "; its recovery is not included")
    whole = sum(each.outage.end - each.outage.start for each in group)
    return [
        replace(
            each,
            span=(each.span[0], last or ended),
            is_over=last is not None,
            actual=cost * (each.outage.end - each.outage.start) / whole,
            basis=basis,
        )
        for each in group
    ]


def _back_to_normal(
    plant: Plant, history: History, group: list[WindowAccount], ended: float, next_begins: float
) -> float | None:
    """Return when a group's aftermath was over, or None if the record stops before that."""
    own = {name for each in group for name in plant.equipment.acting(each.outage.actuator)}
    seen_until = ended
    with contextlib.closing(spells(plant, history, ended, ended + _LONGEST_AFTERMATH)) as after:
        for cycle, since, until in after:
            if since > seen_until + plant.period:
                return None
            if since >= next_begins:
                return next_begins
            is_on_its_way = cycle.mode in (Mode.TRANSITION, Mode.WINDOW_PLAN)
            if not is_on_its_way and own.isdisjoint(cycle.configuration):
                return since
            seen_until = until
    return None
