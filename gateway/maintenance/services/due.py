"""When a service is due, from its meter and from what is expected of the plant.

This is quick, and is done in every cycle. The slow part is the `Prospect`, which is made now and
then. A service is *due* when its meter is expected to reach its interval. That may be wrong either
way, so a window has to start by an earlier time, its *deadline*.
"""

import math
from dataclasses import dataclass

from gateway.maintenance.services.ageing import Ageing
from gateway.maintenance.services.usage import Usage
from gateway.model.meter import HOUR, Due, Meter
from gateway.model.past import DAY
from gateway.model.service import Service

WEAR = "wear"
"""What a service is due by, if that is when it earns most."""
LIMIT = "limit"
"""What it is due by, if the wear would otherwise break a limit."""
_HARDER_USE = 1.1
"""How much harder than expected a machine may be used, without passing its interval."""
_MOST_IN_HAND = 0.2
"""The most of an interval that is kept in hand for uneven use. Otherwise that is a day's use."""


@dataclass(frozen=True, eq=False)
class Prospect:
    """What is expected for one service."""

    usage: Usage
    ageing: Ageing | None = None
    """The wear of what it restores, if it restores anything."""
    trouble: str = ""
    """Why the wear could not be projected; empty if it could."""


def due_of(service: Service, meter: Meter, prospect: Prospect | None, now: float) -> Due:
    """Return when a service is due. With no `prospect`, its machine goes on as it has."""
    usage = prospect.usage if prospect else Usage.as_hitherto(meter, now)
    dues = [_by_meter(key, most, meter, usage, now) for key, most in service.every.items()]
    if prospect and (ageing := prospect.ageing) and math.isfinite(ageing.due):
        left = max(ageing.due - now, 0.0)
        whole = ageing.interval if math.isfinite(ageing.interval) else left + now - meter.since
        used = max(1 - left / whole, 0.0) if whole > 0 else 1.0
        dues.append(Due(ageing.due, LIMIT if ageing.is_forced else WEAR, used))
    if not dues:
        return Due()
    first = min(dues, key=lambda each: each.time)
    return Due(first.time, first.by, max(each.used for each in dues))


def deadline(
    service: Service, meter: Meter, prospect: Prospect, now: float, *, is_certain: bool = False
) -> float:
    """Return the last start at which the meter and the limits are likely to hold, or infinity.

    To be `is_certain` of the run hours, the machine is taken to run without a stop from now on.
    """
    usage = prospect.usage
    times = [math.inf]
    for key, most in service.every.items():
        if key == "days":
            times.append(meter.since + most * DAY)
            continue
        left = most - getattr(meter.likely_use, key)
        in_hand = min(usage.between(key, now, now + DAY), _MOST_IN_HAND * most)
        likely = usage.time_of(key, (left - in_hand) / _HARDER_USE, now)
        if key == "run_hours":
            flat_out = now + (most - meter.use.run_hours - meter.unknown_hours) * HOUR
            likely = flat_out if is_certain else max(likely, flat_out)
        times.append(likely)
    if (ageing := prospect.ageing) and ageing.is_forced:
        times.append(now + (ageing.due - now) / _HARDER_USE)
    return min(times)


def time_of_share(
    share: float, service: Service, meter: Meter, prospect: Prospect, now: float
) -> float:
    """Return when that share of the interval is expected to have gone, by any of its measures."""
    dues = (
        _by_meter(key, share * most, meter, prospect.usage, now)
        for key, most in service.every.items()
    )
    return min((each.time for each in dues), default=math.inf)


def _by_meter(key: str, most: float, meter: Meter, usage: Usage, now: float) -> Due:
    """Return when one measure reaches `most`. If it has, that time is worked back at its pace."""
    if key == "days":
        return Due(meter.since + most * DAY, key, meter.days(now) / most)
    used = getattr(meter.likely_use, key)
    if used < most:
        return Due(usage.time_of(key, most - used, now), key, used / most)
    return Due(now - max(now - meter.since, 0.0) * (1 - most / used), key, used / most)
