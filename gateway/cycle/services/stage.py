"""The services stage: all that a cycle does about maintenance that falls due.

It has three moments in a cycle:

1. `count`, with the reading: set and move on the meters, and tell the estimator of any service.
2. `advise`, after the estimate: note the wear, and give the controller its price and what to spare.
3. `review`, at the end: have the use and the wear projected, raise the alarms, and store it all.

Every gateway counts, so a standby loses no time when it takes over. But whenever the gateway in
charge has stored its meters, any other takes those in place of its own.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from gateway.base.background_result import BackgroundResult
from gateway.connections.store.records import Window
from gateway.control.mpc.decision import Memory
from gateway.cycle.journal import Journal
from gateway.cycle.ports import MeterStore, Store
from gateway.cycle.services.alarms import service_trouble
from gateway.cycle.services.counting import Stretch, counted
from gateway.cycle.values import CalendarView, Observation
from gateway.cycle.worker import Worker
from gateway.maintenance.planner import Planner
from gateway.maintenance.services.due import Prospect, due_of
from gateway.maintenance.services.sharing import machines_to_spare
from gateway.model import Array, Named, Plant, Reading
from gateway.model.meter import (
    Due,
    Meter,
    MeterReading,
    Worn,
    longest_stretch,
    with_readings,
    with_wear_of,
)
from gateway.model.past import DAY
from gateway.model.service import Service

_STALE_SHARE = 0.08
"""The share of the shortest interval after which the prospects are made anew."""
_LONGEST_UNPROJECTED = DAY / 2
"""The most seconds for which prospects are kept, however long the intervals are."""


class Services:
    """Owns the meters and the due dates of one gateway. With no services it does nothing."""

    def __init__(
        self, plant: Plant, store: Store, journal: Journal, planner: Worker[Planner] | None
    ) -> None:
        self._plant = plant
        self._store = store
        self._lasting = store if isinstance(store, MeterStore) else None
        self._journal = journal
        self._planner = planner
        self.meters: dict[str, Meter] = {}
        self._stored: Mapping[str, Meter] | None = None
        """The store's meters, as this gateway last took them or left them."""
        self._last: Reading | None = None
        self._written: Array | None = None
        self._under_way: list[Service] = []
        self._projection = BackgroundResult[dict[str, Prospect]](plant.period)
        self._projected_at = -math.inf
        self._projected_for: object = None
        """The windows, the forecast and the limits under which the prospects were ordered."""

    def carry_on_from(self, earlier: "Services") -> None:
        """Go on counting from where the stage of an earlier version of the plant file left off."""
        if self._plant.services.keys() == earlier._plant.services.keys():
            self.meters = earlier.meters
            self._last = earlier._last
            self._written = earlier._written
            self._under_way = [self._plant.services[each.name] for each in earlier._under_way]

    @property
    def prospects(self) -> Mapping[str, Prospect]:
        """What is expected for each service. It is empty until it has been worked out."""
        return self._projection.value or {}

    @property
    def dues(self) -> dict[str, Due]:
        """When each service is due, as of its meter's last count."""
        return {
            name: due_of(self._plant.services[name], meter, self.prospects.get(name), self._now)
            for name, meter in self.meters.items()
        }

    def count(self, reading: Reading, calendar: CalendarView) -> CalendarView:
        """Bring the meters up to a reading, and return the view with any wear and any cost."""
        plant = self._plant
        if not plant.services:
            return calendar
        is_first = self._last is None
        stretch = Stretch.up_to(plant, reading, self._last, self._written)
        self._last = reading
        self._written = None
        done = self._set_meters(calendar, reading.time)
        self.meters = {
            name: counted(plant, plant.services[name], meter, stretch)
            for name, meter in self.meters.items()
        }
        under_way = plant.services_among(calendar.serviced)
        # A window that has closed without being done leaves the wear as it was before.
        changed = [each for each in self._under_way if each not in under_way]
        changed += [plant.services[each.service] for each in done]
        self._under_way = under_way
        wear: dict[str, Worn] = {}
        for service in plant.services.values() if is_first else changed:
            wear |= self.meters[service.name].wear
        return replace(calendar, wear=wear, spending=self._pay(calendar, done))

    def advise(self, observation: Observation) -> Observation:
        """Note the estimated wear, and return the observation with what the controller needs."""
        plant = self._plant
        if not plant.services:
            return observation
        situation = observation.situation
        self._note_wear(situation.state, situation.disturbances[plant.mismatch_from :])
        self._projection.collect(situation.time)
        advised = replace(
            situation,
            wear_prices=self._wear_prices(situation.time),
            spared=machines_to_spare(plant, self.meters),
        )
        return observation.with_situation(advised)

    def review(
        self, observation: Observation, memory: Memory | None, written: Array | None
    ) -> None:
        """End a cycle. A standby has no `memory`, and only a gateway in control has `written`."""
        if not self._plant.services:
            return
        self._written = written
        if self._planner and self._needs_projecting(observation):
            self._order_prospects(self._planner, observation, memory, written is not None)
        self._projection.collect(self._now)
        self._publish()

    def collect(self) -> None:
        """Between two cycles, publish the prospects if they have just come."""
        if self._projection.collect(self._now):
            self._publish()

    @property
    def _now(self) -> float:
        return self._last.time if self._last else 0.0

    def _set_meters(self, calendar: CalendarView, now: float) -> list[MeterReading]:
        """Take in the store's meters and readings, and return the services that are newly done."""
        plant = self._plant
        readings = [
            MeterReading(service.name, window.outage.end, days=0.0, window_id=window.id)
            for window in calendar.ended
            if (service := plant.service_titled(window.outage.actuator))
        ]
        before = self.meters
        if self._lasting:
            if (stored := self._lasting.meters) is not self._stored:
                self._stored = stored
                self.meters = self.meters | dict(stored)
            readings += self._lasting.meter_readings
        self.meters, taken = with_readings(plant, self.meters, readings, now)
        # Another gateway's meters may show a service that this one has not heard of.
        elsewhere = [name for name in before if self.meters[name].since > before[name].since]
        done = [each for each in taken if each.days == 0]
        done += [
            MeterReading(name, now, days=0.0)
            for name in elsewhere
            if not any(each.service == name for each in taken)
        ]
        if taken or done:
            self._projection.reset()
            self._projected_at = -math.inf
        for each in taken:
            what = "starts again" if each.days == 0 else "is set from a reading"
            self._journal.tell("service", f"The meter of {each.service} {what}.")
        return done

    def _pay(self, calendar: CalendarView, done: list[MeterReading]) -> float:
        """Return the cost of the windows that have just begun, or were done before they could."""
        recent = self._now - longest_stretch(self._plant)
        owing = {each.service: each.window_id for each in done if each.time >= recent}
        for service in self._plant.services_among(calendar.bypassed):
            for window in self._windows_of(service):
                if window.outage.start <= self._now:
                    owing[service.name] = window.id
        spending = 0.0
        for name, window_id in owing.items():
            if window_id not in (None, self.meters[name].paid_window):
                self.meters[name] = replace(self.meters[name], paid_window=window_id)
                spending += self._plant.services[name].cost
        return spending

    def _note_wear(self, state: Array, mismatch: Array) -> None:
        """Keep the estimate of each worn state in its meters, unless it is being restored."""
        plant = self._plant
        restoring = {name for each in self._under_way for name in each.restores}
        rows = zip(plant.states.names, state.tolist(), mismatch.tolist(), strict=False)
        estimates = {name: Worn(value, error) for name, value, error in rows}
        for name, meter in self.meters.items():
            own = plant.services[name].restores.keys() - restoring
            known = {
                each: estimates[each] for each in own if all(map(math.isfinite, estimates[each]))
            }
            self.meters[name] = replace(meter, wear=meter.wear | known)

    def _wear_prices(self, now: float) -> Named:
        """Return the prices at the horizon. Of two services for one state, the sooner counts."""
        horizon = now + self._plant.file.control.horizon * self._plant.period
        ageings = [each.ageing for each in self.prospects.values() if each.ageing]
        prices: dict[str, float] = {}
        for ageing in sorted(ageings, key=lambda each: -each.times[-1]):
            prices |= ageing.prices_at(horizon)
        return tuple(prices.items())

    def _needs_projecting(self, observation: Observation) -> bool:
        """Return whether the prospects are missing, old, or made for what has since changed."""
        projection = self._projection
        if projection.is_pending:
            return False
        if projection.failure:
            return projection.is_retry_due(self._now)
        if self._projected_for != self._premises(observation):
            return True
        intervals = [due.time - self.meters[name].since for name, due in self.dues.items()]
        # A machine that was not expected to be used at all may have begun to be.
        is_surprised = any(math.isinf(due.time) and due.used for due in self.dues.values())
        if is_surprised:
            intervals += [self._now - each.since for each in self.meters.values()]
        stale_after = min(_STALE_SHARE * min(intervals), _LONGEST_UNPROJECTED)
        horizon = self._plant.file.control.horizon * self._plant.period
        return abs(self._now - self._projected_at) >= max(stale_after, horizon / 4)

    def _premises(self, observation: Observation) -> object:
        services = self._plant.services.values()
        windows = [each.outage for service in services for each in self._windows_of(service)]
        return windows, observation.situation.forecast, observation.operator_limits

    def _order_prospects(
        self,
        planner: Worker[Planner],
        observation: Observation,
        memory: Memory | None,
        is_controlled: bool,
    ) -> None:
        """Have the future projected, from the wear that the meters have."""
        plant = self._plant
        situation = observation.situation
        state = with_wear_of(plant, situation.state, self.meters.values())
        # Spikes and noise are left out, but for the pace of the wear, which is smooth already.
        disturbances = observation.estimate.for_design
        paces = plant.mismatch_from + plant.worn.nonzero()[0]
        disturbances[paces] = situation.disturbances[paces]
        present = replace(situation, state=state, disturbances=disturbances)
        plan = (
            memory.plan.after(situation.time - memory.planned_at)
            if memory and memory.plan
            else None
        )
        booked = [each.outage for each in self._store.windows]
        self._projection.expect(
            planner.submit(
                Planner.prospects, present, dict(self.meters), booked, plan, is_controlled
            )
        )
        self._projected_at = situation.time
        self._projected_for = self._premises(observation)

    def _publish(self) -> None:
        """Raise the alarms, and hand the meters and the due dates to the store."""
        dues = self.dues
        failure = self._projection.failure
        for name, service in self._plant.services.items():
            prospect = self.prospects.get(name)
            found = service_trouble(service, dues[name], self._windows_of(service), self._now)
            unprojected = prospect.trouble if prospect else None
            if failure:
                unprojected = f"{name} cannot be projected: {failure.reason}"
            trouble, severity = found or (unprojected, "warning")
            self._journal.watch(f"service {name}", trouble, severity)
        if self._lasting:
            self._stored = self._lasting.keep_meters(dict(self.meters), dues) or self._stored

    def _windows_of(self, service: Service) -> list[Window]:
        return [each for each in self._store.windows if each.outage.actuator == service.title]
