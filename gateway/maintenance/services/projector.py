"""The slow part of knowing when services are due: the use and the wear that are to come."""

import functools
import math
from collections.abc import Mapping, Sequence

from gateway.control.design.held_wear import wear_in
from gateway.control.design.life import LifeFinder
from gateway.control.solver.problem import Trajectory
from gateway.maintenance.services.ageing import (
    AgeingError,
    ServiceEconomics,
    economics_of,
    operation_under,
)
from gateway.maintenance.services.due import Prospect, due_of
from gateway.maintenance.services.usage import Steady, UsageModel
from gateway.model import Array, Named, Outage, Plant, Situation
from gateway.model.meter import Meter
from gateway.model.service import Service

_DIGITS = 9
"""The decimals to which two rows of a forecast must agree to share a steady state."""


class Projector:
    """The maker of one plant's prospects. It keeps nothing but its solvers."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    def prospects(
        self,
        present: Situation,
        meters: Mapping[str, Meter],
        booked: Sequence[Outage],
        plan: Trajectory | None = None,
        *,
        is_controlled: bool = True,
    ) -> dict[str, Prospect]:
        """Return what is expected for each service that has a meter.

        `booked` are the open windows, and `plan` is the controller's, timed from the present.
        """
        model = UsageModel(self._plant, present, plan, self._steady_inputs(present))
        prospects = {}
        for name, meter in meters.items():
            service = self._plant.services[name]
            prospect = Prospect(model.usage(service, meter, is_controlled=is_controlled))
            if service.restores:
                by_meter = due_of(service, meter, prospect, present.time).time
                start = _next_start(service, booked, present.time)
                try:
                    ageing = self.economics(service, present).ageing(by_meter, start)
                    prospect = Prospect(prospect.usage, ageing)
                except AgeingError as error:
                    prospect = Prospect(prospect.usage, trouble=str(error))
            prospects[name] = prospect
        return prospects

    def economics(self, service: Service, present: Situation) -> ServiceEconomics:
        """Return what a service costs and earns. Raises `AgeingError` if that cannot be told."""
        return economics_of(self._plant, self._finder, service, present)

    def wear_at(self, time: float, present: Situation, booked: Sequence[Outage]) -> Named:
        """Return the wear that a window at some time has to reckon with.

        That is the wear to be expected by then, but no more than there will be when its service is
        next booked or due. A window after that service may meet as much again.
        """
        wear = dict(wear_in(self._plant, present.state))
        for service in self._plant.services.values():
            if not service.restores:
                continue
            start = _next_start(service, booked, present.time)
            try:
                ageing = self.economics(service, present).ageing(time, start)
            except AgeingError:
                continue  # The service has an alarm of its own for that.
            wear |= ageing.wear_at(time)
        return tuple(wear.items())

    @functools.cached_property
    def _finder(self) -> LifeFinder:
        return LifeFinder(self._plant)

    def _steady_inputs(self, present: Situation) -> Steady:
        """Return what finds the best steady inputs at the present wear, once for each row."""
        found: dict[bytes, Array | None] = {}

        def steady(disturbances: Array) -> Array | None:
            key = disturbances.round(_DIGITS).tobytes()
            if key not in found:
                best = self._finder.steady(operation_under(self._plant, present, disturbances))
                found[key] = best.inputs[0] if best else None
            return found[key]

        return steady


def _next_start(service: Service, booked: Sequence[Outage], now: float) -> float | None:
    """Return the start of a service's next window, if one is booked."""
    starts = (each.start for each in booked if each.actuator == service.title and each.end > now)
    start = min(starts, default=math.inf)
    return start if math.isfinite(start) else None
