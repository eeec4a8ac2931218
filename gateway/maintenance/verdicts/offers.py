"""What would work in place of a refused maintenance window: a shorter length, or a later start.

Both are found by trial. Each trial is a full *verdict* on the window just as the user would ask for
it, and costs a *rehearsal*, or closed-loop simulation. So an offer is accepted when it is taken up,
unless the *premises* have changed: the plant's state, the limits, the forecast or the calendar.

The *hold time* is how long the limits can be kept without the actuator. The *hand-over period* is
the time between the cycles in which an actuator can be given to a crew.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from gateway.base.instants import format_duration, rounded_down
from gateway.control.windows.plan import length_within
from gateway.maintenance.onlooker import StoppedError, check_in
from gateway.maintenance.verdicts.forecast_ends import driving_changes
from gateway.maintenance.verdicts.premises import Premises
from gateway.maintenance.verdicts.preparation import Preparer
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Outage, Plant, Situation

_LENGTH_PRECISION = 0.02
"""The precision of the longest safe window, as a share of its length. Each halving of it costs one
more rehearsal."""
_LENGTH_GAP = 1.1 * _LENGTH_PRECISION
"""The gap between a safe and an unsafe length at which the search ends, as a share of the latter.
It is a little wider than the gap between the first two guesses, so that those can end it."""
_START_PRECISION = 0.05
"""The precision of the first safe start, as a share of the wait for it. The user waits for this
search, and each halving costs one more rehearsal."""
_NEIGHBOURING_STEPS = 1.5
"""The gap in steps under which two starts have no whole step between them, despite rounding."""
_MOST_OBSTACLES = 3
"""The number of other windows, and of changes in the forecast, after which a start is tried. Each
start costs a rehearsal, so this bounds the time that a refusal takes."""

Accepts = Callable[[Outage, Premises], bool]
"""A test of whether a window would be safe if it were booked under some premises."""
Starting = Callable[[float], Outage | None]
"""A function from a start to the window that is wanted then, or None if none can start then."""


class Offers:
    """The search for windows that would be accepted, among the windows that are booked."""

    def __init__(
        self,
        plant: Plant,
        preparer: Preparer,
        accepts: Accepts,
        premises: Premises,
        present: Situation,
    ) -> None:
        """`present` is the premises' own, with an assumed state where none was measured."""
        self._plant = plant
        self._preparer = preparer
        self._accepts = accepts
        self._premises = premises
        self._present = present

    def advised(self, refusal: Verdict, delay: float) -> Verdict:
        """Return a refusal with a remedy, and with offers that stand for `delay` seconds.

        If the search is stopped, the refusal stands with any length that had been found.
        """
        outage = refusal.outage.booking
        try:
            check_in("Looking for a shorter window")
            longest = self._longest_safe(outage, refusal.hold_time, delay)
            refusal = replace(refusal, longest_safe=longest)
            check_in("Looking for a later start")
            refusal = self._with_later_start(refusal, delay)
        except StoppedError:
            refusal = replace(refusal, remedy="The search for what would work was stopped.")
        if not refusal.longest_safe:
            return refusal
        shorter = f"From this start, {format_duration(refusal.longest_safe)} would be safe."
        return replace(refusal, remedy=f"{shorter} {refusal.remedy}")

    def _with_later_start(self, refusal: Verdict, delay: float) -> Verdict:
        """Return a refusal with the first later start that is safe, or with what else to do."""
        outage = refusal.outage.booking
        when_booked = self._premises.after(delay)
        for start, remedy in self._later_starts(outage, when_booked.present.time):
            if self._accepts(_moved(outage, start), when_booked):
                return replace(refusal, safe_start=start, remedy=remedy)
        return replace(refusal, remedy=self._remedy_with_no_start(refusal))

    def first_safe(self, starting: Starting, delay: float) -> Outage | None:
        """Return the earliest window that is safe if booked within `delay` seconds, if any is."""
        check_in("Looking for the first safe start")
        plant = self._plant
        when_booked = self._premises.after(delay)
        now = when_booked.present.time

        def accepted_at(start: float) -> Outage | None:
            """Return the window that starts then, if it would be accepted."""
            outage = starting(math.ceil(start))
            if outage is None or _clashes_with_booked(outage, when_booked):
                return None
            return outage if self._accepts(outage, when_booked) else None

        unsafe_start = now + plant.ready_margin + plant.hand_over_period
        soonest = starting(math.ceil(unsafe_start))
        if soonest is None or accepted_at(unsafe_start):
            return soonest
        for start, _ in self._later_starts(soonest, now):
            if safe := accepted_at(start):
                return self._bisect_start(accepted_at, unsafe_start, safe, now)
            unsafe_start = start
        return None

    def _bisect_start(
        self, accepted_at: Starting, unsafe_start: float, safe: Outage, now: float
    ) -> Outage:
        """Return the earliest accepted window between an unsafe start and a safe window.

        The hand-over comes at a cycle, so a start that is later by part of a period only loses
        stock. The search therefore goes by hand-over periods, among which later is safer. A step
        is at least a second, since starts are whole seconds.
        """
        period = self._plant.hand_over_period
        step = period * math.ceil(1 / period)
        while True:
            gap = safe.start - unsafe_start
            if gap <= max(_NEIGHBOURING_STEPS * step, _START_PRECISION * (safe.start - now)):
                return safe
            middle = unsafe_start + step * round(gap / step / 2)
            sooner = accepted_at(middle)
            if sooner and sooner.start < safe.start:
                safe = sooner
            else:
                unsafe_start = middle

    def _remedy_with_no_start(self, refusal: Verdict) -> str:
        """Return what the user can do about a window for which no later start is safe."""
        name = refusal.outage.actuator
        if failed := self._present.failed - {name}:
            remedy = f"Get {' and '.join(sorted(failed))} back in service first."
        elif refusal.longest_safe:
            remedy = f"Split the work, or service {name} in a shutdown."
        else:
            remedy = f"No start was found safe. Service {name} in a shutdown."
        if refusal.binding_case:
            remedy += f" Or narrow the range of {next(iter(refusal.binding_case))}, by `lempc fit`."
        return remedy

    def _longest_safe(self, outage: Outage, hold_time: float | None, delay: float) -> float | None:
        """Return the longest safe length from a refused window's start, if any length is safe.

        The search is a bisection. Its first guesses are on each side of the length that the hold
        time suggests, which often ends it, and then the shortest length that there can be.
        """
        plant = self._plant
        now = self._present.time
        # A window that starts at once would have begun by the end of the delay.
        starts_later = outage.start > now + 2 * delay
        premises = self._premises.after(delay) if starts_later else self._premises
        elapsed = max(now - outage.start, 0.0)
        shortest = elapsed + plant.hand_over_period
        likely = length_within(plant, hold_time or 0.0, plant.file.control.overrun)
        spread = _LENGTH_PRECISION / 2
        guesses = [(1 - spread) * likely, (1 + spread) * likely, shortest]
        safe = elapsed
        unsafe = outage.end - outage.start
        longest = None
        while unsafe - safe > _LENGTH_GAP * unsafe and unsafe > shortest:
            guesses = [each for each in guesses if safe < each < unsafe and each >= shortest]
            guess = guesses.pop(0) if guesses else (safe + unsafe) / 2
            # The length that is tried is the very one that the user will read and type.
            length = rounded_down(guess)
            if length <= elapsed:
                safe = guess
                longest = None
            elif self._accepts(replace(outage, end=outage.start + length), premises):
                safe = guess
                longest = length
            else:
                unsafe = guess
        return longest

    def _later_starts(self, outage: Outage, now: float) -> list[tuple[float, str]]:
        """Return the later starts that are worth trying, in order, each with its remedy.

        Each is whole hand-over periods after the outage's own, rounded up to a second.
        """
        period = self._plant.hand_over_period
        remedies: dict[float, str] = {}
        for earliest, remedy in self._times_past_obstacles(outage, now):
            periods = math.ceil((earliest - outage.start) / period)
            start = math.ceil(outage.start + periods * period)
            if periods > 0 and not _clashes_with_booked(_moved(outage, start), self._premises):
                remedies[float(start)] = remedy
        return sorted(remedies.items())

    def _times_past_obstacles(self, outage: Outage, now: float) -> Iterator[tuple[float, str]]:
        """Yield the times by which an obstacle to an outage has passed, each with its remedy.

        The obstacles are too little notice, another window, and a hard stretch of the forecast.
        """
        notices = self._preparer.notices(outage, self._present)
        if not notices:
            return
        for notice in notices:
            yield now + notice, "Give the controller time to prepare."
        most_notice = notices[-1]
        since = outage.start - most_notice
        ends = sorted({each.end for each in self._premises.booked if each.end > since})
        gaps = {notices[0], notices[len(notices) // 2], most_notice}
        for end, gap in itertools.product(ends[:_MOST_OBSTACLES], gaps):
            yield max(end, now) + gap, "Take one actuator at a time, with a gap between."
        changes = driving_changes(self._plant, self._present.forecast, outage.start, math.inf)
        for change in itertools.islice(changes, _MOST_OBSTACLES):
            yield change + most_notice, "Wait for an easier stretch of the forecast."


def _moved(outage: Outage, start: float) -> Outage:
    return Outage(outage.actuator, start, start + outage.end - outage.start)


def _clashes_with_booked(outage: Outage, premises: Premises) -> bool:
    """Return whether a booked window has the outage's actuator at the same time."""
    return any(
        other.actuator == outage.actuator and outage.start < other.end and other.start < outage.end
        for other in premises.booked
    )
