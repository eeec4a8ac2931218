"""The verdict on each open window, reached in the background and again as its premises change.

A *verdict* says whether the plant can be taken safely through a maintenance window, and how: at
which value, or *rest*, the actuator is left, and for what *lead time* the plant prepares. It comes
from a *rehearsal*, or closed-loop simulation, which is slow. So a worker reaches one verdict at a
time while the cycle goes on.

The *premises* are all that a verdict depends on, such as the limits, the failures and the forecast.
When they change (`staleness.py`), the verdict is *pending* again and waits its turn
(`verdict_queue.py`). A window is identified by its *booking*: its outage as booked, with no rest or
lead time.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from gateway.base.background_result import BackgroundResult, Failure, doubling_pause
from gateway.connections.store.records import Judgement
from gateway.control.design.conditions import Conditions
from gateway.cycle.calendar.staleness import PremiseWatch
from gateway.cycle.calendar.verdict_queue import VerdictQueue
from gateway.cycle.worker import InlineWorker, Worker
from gateway.maintenance.planner import Planner
from gateway.maintenance.verdicts.premises import Premises
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Outage, Plant, Situation

_FAILURES_UNTIL_UNKNOWN = 3
"""After this many failed orders in a row, a window's verdict is `unknown` until one comes.

One failure, such as a planner process that was killed, should not put a window at risk. A lasting
one must not leave the window pending for ever.
"""


@dataclass(eq=False)
class _Case:
    """What is known of one window."""

    order: BackgroundResult[list[Verdict]]
    """The order for its verdict. The answer also has the verdicts of windows rehearsed with it."""
    verdict: Verdict | None = None
    asked: Situation | None = None
    """The present from which the verdict was reached."""
    is_current: bool = False
    """Whether the verdict was reached under the present premises. If not, it is pending."""
    may_be_wrong: bool = True
    """Whether something has happened since the verdict that could well make the window unsafe."""
    rechecks: int = 0
    """How often it was judged again because the verdict had lapsed or the plant had moved."""
    next_recheck: float = -math.inf
    """The earliest time at which the plant's moving is a reason to judge it again."""
    is_advised: bool = False
    """Whether it is refused, and its offers were sought since the premises last changed."""

    @property
    def has_failed_for_long(self) -> bool:
        """Whether so many orders in a row have failed that the verdict is `unknown`."""
        failure = self.order.failure
        return failure is not None and failure.count >= _FAILURES_UNTIL_UNKNOWN


@dataclass(frozen=True, eq=False)
class _Question:
    """The verdict that the worker is busy with."""

    booking: Outage
    present: Situation
    order: BackgroundResult[list[Verdict]]
    puts_offers_off: bool = False
    """Whether a refusal is to come first, and the search for another time to be ordered later."""
    overtaken: dict[Outage, bool] = field(default_factory=dict)
    """The windows whose premises have changed since it was asked, and whether gravely."""


class BackgroundVerdicts:
    """The running gateway's verdicts on its open windows.

    An old verdict goes on steering the preparation until a new one replaces it.
    """

    def __init__(self, plant: Plant, worker: Worker[Planner]) -> None:
        self._plant = plant
        self._worker = worker
        self._watch = PremiseWatch(plant)
        self._queue = VerdictQueue()
        self._booked: Sequence[Outage] = ()
        self._cases: dict[Outage, _Case] = {}
        self._failing: dict[Outage, _Case] = {}
        """The cases whose last order failed, so that no cycle has to search for them."""
        self._unadvised: dict[Outage, _Case] = {}
        """The refused windows that have yet to be offered what would work instead."""
        self._question: _Question | None = None
        self._judgements: Mapping[Outage, Judgement] | None = None
        """The cached `judgements`, or None after a change."""

    @property
    def trouble(self) -> str:
        """The reason why some open window could not be judged; empty if there is no such window."""
        for booking, case in self._failing.items():
            if case.order.failure:
                return _describe(booking, case.order.failure)
        return ""

    def verdict(self, booking: Outage) -> Verdict | None:
        """Return a window's latest verdict, even if it is pending again, or None before any."""
        case = self._cases.get(booking)
        return case.verdict if case else None

    def is_trusted(self, booking: Outage) -> bool:
        """Return whether a window has a verdict that nothing since is likely to overturn."""
        case = self._cases.get(booking)
        return case is not None and not case.may_be_wrong

    def is_judged(self, booking: Outage) -> bool:
        """Return whether a window has a verdict to go by, or none is to be expected soon."""
        case = self._cases.get(booking)
        return case is None or not case.may_be_wrong or case.has_failed_for_long

    @property
    def judgements(self) -> Mapping[Outage, Judgement]:
        """The verdicts that are not pending. It is the same object until one of them changes."""
        if self._judgements is None:
            self._judgements = {
                booking: case.verdict.judgement()
                for booking, case in self._cases.items()
                if case.verdict and (case.is_current or case.has_failed_for_long)
            }
        return self._judgements

    def planned(self, booking: Outage) -> Outage:
        """Return a window's outage with its rest and lead time, as far as they are known."""
        if verdict := self.verdict(booking):
            return verdict.outage
        spec = self._plant.file.inputs.get(booking.actuator)
        return replace(booking, rest=spec.offline if spec else None)

    def parts(self, booking: Outage) -> list[Outage]:
        """Return a planned outage for each input, sensor and switch that a window takes out."""
        equipment = self._plant.equipment
        if booking.actuator not in equipment.takes:
            return [self.planned(booking)]
        verdict = self.verdict(booking)
        judged = {part.actuator: part for part in verdict.parts} if verdict else {}
        return [
            judged.get(part.actuator) or replace(part, rest=equipment.offline(part.actuator))
            for part in equipment.parts(booking)
        ]

    def carry_on_from(self, earlier: "BackgroundVerdicts", booked: Sequence[Outage]) -> None:
        """Take an earlier model's verdicts, untrusted, so that any preparation goes on."""
        if booked is not self._booked:
            self._take_calendar(booked)
            self._booked = booked
        for booking, case in self._cases.items():
            case.verdict = case.verdict or earlier.verdict(booking)

    def keep_current(
        self, booked: Sequence[Outage], present: Situation, conditions: Conditions
    ) -> None:
        """Do as `review` does, for a caller that states the present itself."""
        self.review(Premises.stated(self._plant, present, booked, conditions))

    def review(self, premises: Premises) -> None:
        """Take in a verdict that has come, and order the next that is pending. Call it each cycle.

        A long calendar is not compared while `premises.booked` stays the same object.
        """
        booked = premises.booked
        now = premises.present.time
        if booked is not self._booked and booked != self._booked:
            self._take_calendar(booked)
        self._booked = booked
        self._note_change(premises)
        self._collect(now)
        self._queue_rechecks(premises.present)
        self._queue_retries(now)
        self._queue.note_cycle()
        self._order_next(premises)

    def _take_calendar(self, booked: Sequence[Outage]) -> None:
        """Follow an edit of the calendar. A window that comes or goes bears on its neighbours."""
        known = self._cases
        edited = known.keys() ^ set(booked)
        self._cases = {
            booking: known.get(booking) or _Case(BackgroundResult(self._plant.period))
            for booking in booked
        }
        for booking in edited:
            self._failing.pop(booking, None)
        self._queue.take_calendar(booked)
        # If every window is new, all are pending already.
        if not known.keys().isdisjoint(booked):
            self._set_pending(self._queue.affected_by(edited), grave=False)
        self._judgements = None
        self._queue.line_up(self._is_pending, edited)

    def _note_change(self, premises: Premises) -> None:
        """Make those verdicts pending that a change in the premises bears on."""
        change = self._watch.change(premises)
        if change.since == math.inf and not change.of_sensors:
            return
        now = premises.present.time
        for booking, case in self._cases.items():
            looked_until = case.verdict.looked_until if case.verdict else math.inf
            has_sensors = self._plant.equipment.sensors_of(booking.actuator)
            if change.grave_since <= looked_until or (change.of_sensors and has_sensors):
                self._set_pending([booking], grave=True)
            # Once a window has begun, the plant itself shows what a lesser change comes to.
            elif change.since <= looked_until and now < booking.start:
                self._set_pending([booking], grave=False)
        self._queue.line_up(self._is_pending)

    def _queue_rechecks(self, present: Situation) -> None:
        """Judge a near window again if its verdict has lapsed, or the plant has moved on.

        The pause between two rechecks of a window doubles, so that a plant which never follows its
        rehearsal does not keep the worker busy.
        """
        now = present.time
        # Each goes to the head of the line, so the nearest comes last.
        for booking in reversed(self._queue.near):
            case = self._cases[booking]
            if not (case.is_current and case.verdict and case.asked) or booking.end <= now:
                continue
            has_lapsed = now >= case.verdict.stands_until
            if not has_lapsed and now < case.next_recheck:
                continue
            may_have_mended = not case.verdict.safe and booking.start <= now
            if (
                has_lapsed
                or may_have_mended
                or self._watch.is_astray(case.verdict, case.asked, present)
            ):
                case.next_recheck = now + doubling_pause(self._plant.period, case.rechecks)
                case.rechecks += 1
                is_advised = case.is_advised and not has_lapsed
                self._set_pending([booking], grave=has_lapsed)
                # The plant's own moving is no reason to search for another time again.
                case.is_advised = is_advised
                self._queue.put_first(booking)

    def _queue_retries(self, now: float) -> None:
        due = [booking for booking, case in self._failing.items() if case.order.is_retry_due(now)]
        if due:
            self._queue.put_back(due)

    def _is_pending(self, booking: Outage) -> bool:
        return not self._cases[booking].is_current

    def _set_pending(self, bookings: Iterable[Outage], *, grave: bool) -> None:
        """Mark verdicts as out of date. After a `grave` change they are not trusted meanwhile."""
        for booking in bookings:
            case = self._cases[booking]
            case.is_current = False
            case.is_advised = False
            if grave:
                case.may_be_wrong = True
            if self._question:
                overtaken = self._question.overtaken
                overtaken[booking] = grave or overtaken.get(booking, False)
        self._judgements = None

    def _order_next(self, premises: Premises) -> None:
        """Order verdicts until the worker is busy. One that answers at once gets them all.

        Offers take far longer than an answer, so they are sought only when no answer is due.
        """
        now = premises.present.time
        while self._question is None:
            booking = self._queue.pop()
            if booking is None:
                self._order_offers(premises)
                return
            case = self._cases[booking]
            is_pausing = case.order.failure is not None and not case.order.is_retry_due(now)
            if case.is_current or is_pausing or booking.end <= now:
                continue
            # A search for another time would keep later news from a crew that is at work.
            wants_offers = case.verdict is None or (booking.start > now and not case.is_advised)
            # Where no time passes during an order, nothing is gained by making two.
            if wants_offers and isinstance(self._worker, InlineWorker):
                self._ask(booking, premises, offer_delay=0.0)
            else:
                self._ask(booking, premises, puts_offers_off=wants_offers)
            self._collect(now)
            self._queue.note_order(was_answered_at_once=self._question is None)

    def _order_offers(self, premises: Premises) -> None:
        """Have a window that is still refused judged again, and this time with its offers."""
        while self._unadvised and self._question is None:
            booking = next(iter(self._unadvised))
            case = self._unadvised.pop(booking)
            is_open = self._cases.get(booking) is case and booking.end > premises.present.time
            if is_open and case.is_current:
                self._ask(booking, premises, offer_delay=0.0)

    def _ask(
        self,
        booking: Outage,
        premises: Premises,
        *,
        offer_delay: float | None = None,
        puts_offers_off: bool = False,
    ) -> None:
        """Order a window's verdict, among its neighbours as they are being prepared for."""
        present = premises.present
        neighbours = self._queue.neighbours(booking)
        acts = self._plant.equipment.acts
        in_force = {
            each: tuple(part for part in self.parts(each) if acts(part.actuator))
            for each in neighbours
            if self.planned(each).lead is not None
        }
        premises = replace(premises, booked=neighbours, in_force=in_force)
        case = self._cases[booking]
        run = self._worker.submit(Planner.judge, booking, premises, offer_delay=offer_delay)
        case.order.expect(run)
        self._question = _Question(booking, present, case.order, puts_offers_off)

    def _collect(self, now: float) -> None:
        """Take in the worker's answer or its failure, if either has come."""
        question = self._question
        if question is None or not question.order.collect(now):
            return
        self._question = None
        if question.order.failure:
            self._note_failure(question.booking)
            return
        self._judgements = None
        for verdict in question.order.value or ():
            self._accept(verdict, question, now)

    def _accept(self, verdict: Verdict, question: _Question, now: float) -> None:
        """Keep a verdict, unless its window has left the calendar since the question was asked."""
        booking = verdict.outage.booking
        case = self._cases.get(booking)
        if case is None:
            return
        self._unadvised.pop(booking, None)
        if question.puts_offers_off and not verdict.safe:
            self._unadvised[booking] = case
        if case.verdict and not (verdict.safe or verdict.remedy or verdict.outage.start <= now):
            # The last remedy stays until there is another, or the refusal would be news again.
            verdict = replace(verdict, remedy=case.verdict.remedy)
        is_final = not (question.puts_offers_off or booking in question.overtaken)
        case.is_advised = is_final and bool(verdict.remedy)
        case.verdict = _without_turning_back(case.verdict, verdict, now)
        case.asked = question.present
        case.is_current = booking not in question.overtaken
        case.may_be_wrong = question.overtaken.get(booking, False)
        # A neighbour's rehearsal may bring the verdict that the window's own order failed to.
        case.order.reset()
        self._failing.pop(booking, None)

    def _note_failure(self, booking: Outage) -> None:
        """Mark a window for a retry, and make its verdict `unknown` if it keeps failing."""
        case = self._cases.get(booking)
        if case is None or case.order.failure is None:
            return
        if case.is_current:
            # Only its offers were asked for, and the refusal stands without them.
            case.order.reset()
            return
        self._failing[booking] = case
        if case.has_failed_for_long:
            verdict = case.verdict or Verdict(self.planned(booking), False, "")
            reason = _describe(booking, case.order.failure)
            case.verdict = verdict.overruled(
                reason, "It is being tried again.", is_conclusive=False
            )
            self._judgements = None


def _describe(booking: Outage, failure: Failure) -> str:
    return f"A window of {booking.actuator} could not be judged: {failure.reason}."


def _without_turning_back(old: Verdict | None, new: Verdict, now: float) -> Verdict:
    """Return a new verdict, amended so that a preparation which has begun goes on.

    The lead time does not shrink, and the rests change only to ones that were found safe. The old
    cost is kept, since the new verdict counts only what is still to be lost.
    """
    if old is None or old.outage.lead is None:
        return new
    old_lead = old.outage.lead
    if now < old.outage.start - old_lead:
        return new
    if new.outage.lead is None:
        return replace(new, outage=old.outage, parts=old.parts)
    old_rests = {part.actuator: part.rest for part in old.parts or [old.outage]}

    def continued(outage: Outage) -> Outage:
        rest = outage.rest if new.safe else old_rests.get(outage.actuator, outage.rest)
        return replace(outage, rest=rest, lead=max(outage.lead or 0.0, old_lead))

    cost = old.cost if new.safe and old.cost is not None else new.cost
    parts = tuple(continued(part) for part in new.parts)
    return replace(new, outage=continued(new.outage), parts=parts, cost=cost)
