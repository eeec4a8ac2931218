"""The alarms on services: in time to book one, and when its window is too late or it is overdue."""

import math
from collections.abc import Sequence

from gateway.base.instants import format_duration
from gateway.connections.store.records import Window
from gateway.maintenance.services.due import LIMIT, WEAR
from gateway.model.alarm import Severity
from gateway.model.meter import Due
from gateway.model.pattern import WEEK
from gateway.model.service import Service

_USUAL_NOTICE = 2 * WEEK
"""The seconds of notice unless the plant file says. Maintenance is mostly planned by the week."""
_LEAST_USED = 0.5
"""The share of its interval that must have gone before the usual notice is given. A service that
recurs every few days would otherwise have a standing alarm."""
_CAUSES = {
    "run_hours": "by its run hours",
    "starts": "by its starts",
    "travel": "by its travel",
    "days": "by the calendar",
    WEAR: "when it earns most",
    LIMIT: "before its wear breaks a limit",
}
_REMEDY = "`lempc maintenance plan --due` proposes a window."


def service_trouble(
    service: Service, due: Due, windows: Sequence[Window], now: float
) -> tuple[str, Severity] | None:
    """Return what people must be told of a service with these open windows, if anything."""
    left = due.time - now
    is_near = left <= (service.notice or _USUAL_NOTICE)
    if not (is_near and (service.notice or due.used >= _LEAST_USED)):
        return None
    first = min(windows, key=lambda each: each.outage.start, default=None)
    # A best time that is missed only costs a little, and its planner may have had good reason.
    if first and (due.by == WEAR or first.outage.start <= max(due.time, now)):
        return None
    remedy = f"Its window {first.id} starts too late. Move that forward." if first else _REMEDY
    subject = f"{'The service' if service.name == service.on else service.name} of {service.on}"
    if left > 0:
        return f"{subject} is due in {_roughly(left)}, {_CAUSES[due.by]}. {remedy}", "warning"
    if due.by == WEAR:
        return f"{subject} is due: it would now earn more than it costs. {remedy}", "warning"
    return f"{subject} is overdue: it was due {_CAUSES[due.by]}. {remedy}", "alarm"


def _roughly(seconds: float) -> str:
    """Return a duration to two figures, so that an alarm is not reworded in every cycle."""
    amount, unit = format_duration(math.ceil(seconds)).split()
    return f"{float(f'{float(amount):.2g}'):g} {unit}"
