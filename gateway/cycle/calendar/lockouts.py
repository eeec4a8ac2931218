"""What the isolations keep out of service, whatever the calendar and the clock say.

A window is a plan, which anyone may edit or delete. An isolation is the fact that a crew may have
their hands on something, and it only ever grows until it is released. A lockout is one actuator,
sensor or piece of equipment that an isolation keeps out. The lockouts are worked out anew in each
cycle from the register of isolations, which a gateway shares with its store's threads.

A step of the plant's clock must not end an isolation early. So each isolation counts the time that
has really been `reached` on the *steady clock*, which is the plant's without its steps, and runs
out only when that has come to its end too.
"""

import uuid
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from gateway.base.instants import format_instant, from_seconds
from gateway.connections.site.site_file import Policy
from gateway.connections.store.isolations.register import IsolationRegister
from gateway.connections.store.records import Status, Window
from gateway.cycle.ports import LastingStore, Store
from gateway.cycle.pulse import clock_slack
from gateway.model import Plant
from gateway.model.isolation import Isolation, Release

Key = tuple[int, str]
"""A window's id, and the name of what it takes out."""


@dataclass(frozen=True)
class Lockout:
    """One actuator, sensor or piece of equipment that an isolation keeps out."""

    name: str
    isolation: Isolation
    row: Window | None
    """The calendar's row. None if that is gone, or has been moved on to another job."""
    disagreement: str
    """How the row or the clock contradicts the isolation; empty if neither does."""
    is_overdue: bool
    """Whether the isolation's end has passed without a release."""

    @property
    def key(self) -> Key:
        """The window's id and the name, by which the lockout is looked up."""
        return self.isolation.window_id, self.name

    @property
    def window(self) -> Window:
        """The window with the isolation's times, which count where the row's times differ."""
        outage = replace(self.isolation.outage.booking, actuator=self.name)
        if self.row:
            return replace(self.row, outage=outage)
        status = Status.ACTIVE if self.isolation.begun else Status.PREPARING
        return Window(self.isolation.window_id, outage, status)


class Lockouts:
    """The lockouts of the present cycle, and the upkeep of the isolations behind them."""

    def __init__(
        self,
        register: IsolationRegister | None = None,
        sensors: Collection[str] = (),
        slack: float = 0.0,
        equipment: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        """`slack` is the seconds by which the plant's clock may differ from the steady one.

        `equipment` gives the inputs and sensors that each piece of equipment takes out with it.
        """
        self.register = register or IsolationRegister({})
        self.slack = slack
        self._equipment = equipment or {}
        self._non_inputs = {*sensors, *self._equipment}
        self.by_key: dict[Key, Lockout] = {}
        self.orphans: list[Isolation] = []
        """The isolations of something that the plant does not have."""
        self.pace = 1.0
        """The plant's seconds in one second of the wall clock."""
        self._now = 0.0
        self._steady: float | None = None
        self._counting: set[str] = set()
        """The uids of the isolations whose time this gateway has counted since the last cycle."""
        self._looked_at: list[Isolation] | None = None

    def adopt(self, plant: Plant) -> None:
        """Go by the sensors and the equipment of another version of the plant file."""
        self._equipment = plant.equipment.takes
        self._non_inputs = {*plant.states.names, *self._equipment}

    @property
    def names(self) -> frozenset[str]:
        """All that is locked out, also by an isolation that has come in since this cycle began."""
        names = [name for _, name in self.by_key]
        for isolation in self.register.standing:
            names += self._names_of(isolation)
            if isolation.takes:
                # These are the equipment's inputs as they were, even if the plant file has changed.
                names += isolation.holds(self.register.inputs)
        return self.with_members(names)

    def with_members(self, names: Iterable[str]) -> frozenset[str]:
        """Return the names, with all that any equipment among them takes out."""
        return frozenset(each for name in names for each in (name, *self._equipment.get(name, ())))

    def has_window(self, window_id: int) -> bool:
        """Return whether anything is locked out for that window."""
        return any(number == window_id for number, _ in self.by_key)

    def look(self) -> None:
        """Fix which isolations the next `advance` goes by.

        Call this before taking the calendar. A release that was seen together with an older row
        would make the window look as if it had just begun.
        """
        self._looked_at = self.register.standing

    def advance(
        self, rows: Mapping[int, Window], now: float, steady: float, absent: Collection[str]
    ) -> set[int]:
        """Move the isolations on to `now`, and return the ids of windows whose time has ended one.

        `rows` are the calendar's, by id. The clock does not release what is `absent`, which is all
        that shows no sign of being back.
        """
        passed = 0.0 if self._steady is None else steady - self._steady
        isolations = self.register.standing if self._looked_at is None else self._looked_at
        counted = self._counting
        self._now = now
        self._steady = steady
        self._looked_at = None
        self._counting = {each.uid for each in isolations}
        self.by_key = {}
        self.orphans = []
        run_out = set()
        for isolation in isolations:
            row = rows.get(isolation.window_id)
            names = self._names_of(isolation)
            isolation = self._up_to_date(isolation, passed, is_counted=isolation.uid in counted)
            if row and row.outage.actuator in names:
                isolation = isolation.following(row.outage, now)
            if isolation.outage.start <= now:
                isolation = replace(isolation, begun=True)
            if row is None and not self.register.hears_releases:
                isolation = isolation.released(Release("complete", "the calendar"))
            elif isolation.has_run_out(now, self.slack) and set(names).isdisjoint(absent):
                # An isolation that needs a person's word stays as it is.
                isolation = isolation.released(Release("clock", "the clock"))
                if isolation.release:
                    run_out.add(isolation.window_id)
            self.register.put(isolation)
            if not isolation.release:
                self._lock_out(isolation, row)
        return run_out

    def isolate(self, window: Window, rest: float | None = None) -> None:
        """Begin an isolation for a window, whose actuator has been left at the value `rest`."""
        outage = replace(window.outage, rest=rest)
        isolation = Isolation(uuid.uuid4().hex, window.id, outage, begun=outage.start <= self._now)
        isolation = self._up_to_date(isolation, 0.0, is_counted=False)
        self.register.put(isolation)
        self._counting.add(isolation.uid)
        self._lock_out(isolation, window)

    def note_rest(self, lockout: Lockout, position: float, name: str = "") -> None:
        """Record where an input with no offline value was left. For equipment, `name` the input."""
        self.register.put(lockout.isolation.left_at(name, position))

    def _up_to_date(self, isolation: Isolation, passed: float, *, is_counted: bool) -> Isolation:
        """Return the isolation `passed` seconds on, with this gateway's pace, policy and nodes."""
        if isolation.reached is None:
            reached = self._now
        elif is_counted:
            reached = isolation.reached + passed
        else:
            # Another gateway may have counted the same seconds, so stop at the present.
            reached = max(isolation.reached, min(isolation.reached + passed, self._now))
        confirm = isolation.confirm or self.register.confirm
        isolation = replace(isolation, reached=reached, pace=self.pace, confirm=confirm)
        return isolation if isolation.node or isolation.takes else self._with_nodes(isolation)

    def _with_nodes(self, isolation: Isolation) -> Isolation:
        """Return the isolation with its inputs' OPC UA nodes, so that it outlasts a rename."""
        nodes = self.register.inputs
        name = isolation.outage.actuator
        own = {each: nodes[each] for each in self._equipment.get(name, [name]) if each in nodes}
        others: list[str] = []
        for each, node in nodes.items():
            if each not in own:
                others += [each, node]
        if name in self._equipment:
            return replace(isolation, takes=tuple(own.items()), others=tuple(others))
        if own.get(name):
            return replace(isolation, node=own[name], others=tuple(others))
        return isolation

    def _names_of(self, isolation: Isolation) -> list[str]:
        """Return the present names of what an isolation keeps out."""
        inputs = self.register.inputs
        return isolation.names(inputs, self._non_inputs) if inputs else [isolation.outage.actuator]

    def _lock_out(self, isolation: Isolation, row: Window | None) -> None:
        """Add the lockouts of one isolation. `row` is the calendar's for its window."""
        names = self._names_of(isolation)
        if not names:
            self.orphans.append(isolation)
        is_overdue = isolation.has_run_out(self._now, self.slack)
        for name in names:
            is_same_job = (
                row is not None
                and row.outage.actuator == name
                and isolation.covers(row.outage, self._now)
            )
            disagreement = self._disagreement(isolation, name, row)
            lockout = Lockout(
                name, isolation, row if is_same_job else None, disagreement, is_overdue
            )
            # Two gateways may each have isolated the window. The later end counts.
            twin = self.by_key.get(lockout.key)
            if twin is None or twin.isolation.outage.end < isolation.outage.end:
                self.by_key[lockout.key] = lockout

    def _disagreement(self, isolation: Isolation, name: str, row: Window | None) -> str:
        """Return how the row or the clock contradicts an isolation, or an empty text."""
        now = self._now
        outage = isolation.outage
        if of_row := isolation.disagreement(name, row.outage if row else None, now):
            return of_row
        if isolation.begun and now + self.slack < outage.start:
            return f"The clock has gone back to before its start, {_as_text(outage.start)}."
        if now >= outage.end and not isolation.has_run_out(now, self.slack):
            end = _as_text(outage.end)
            return f"The clock is past its end, {end}, but less time was seen to pass."
        return ""


def lockouts_for(plant: Plant, store: Store, policy: Policy) -> Lockouts:
    """Return a plant's lockouts, on the store's register of isolations or else on one in memory."""
    if isinstance(store, LastingStore):
        register = store.isolations
    else:
        without_nodes = dict.fromkeys(plant.inputs.names, "")
        register = IsolationRegister(without_nodes, confirm=policy.hand_back == "confirm")
    return Lockouts(register, plant.states.names, clock_slack(plant.period), plant.equipment.takes)


def _as_text(seconds: float) -> str:
    return format_instant(from_seconds(round(seconds)))
