"""A report on every tag of a site, for commissioning."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

from gateway.connections.channel import Channel, Engineering
from gateway.connections.opcua.browse import describe
from gateway.connections.opcua.numbers import fault_of, number_of, to_model
from gateway.connections.signals import cautions
from gateway.connections.signals.freshness import Freshness
from gateway.connections.signals.judging import Judgement, judge
from gateway.connections.signals.limit_tags import LimitTags
from gateway.connections.signals.points import Point, look_up
from gateway.connections.signals.quality import distrust
from gateway.connections.signals.selection import element_of, plain
from gateway.connections.site.roles import Role
from gateway.connections.site.site import Site

log = logging.getLogger(__name__)

_MEANINGS = {
    Role.PERMIT: ("not permitted", "permitted"),
    Role.ENABLED: ("switched out", "switched in"),
    Role.GOOD: ("marks it bad", "marks it good"),
    Role.REQUEST: ("remote mode not asked for", "remote mode asked for"),
    Role.START: ("idle", "held true"),
    Role.STOP: ("idle", "held true"),
}
"""By role, what a signal means while it is false and while it is true."""


@dataclass(frozen=True, eq=False)
class TagReport:
    """One signal as the server has it now, and what the gateway makes of it."""

    point: Point
    type: str
    access: str
    quality: str
    value: str
    model_value: str
    """The value in the model's units or, for a signal that is true or false, what it means."""
    range: str = ""
    """The server's own range and unit for it."""


async def inspect_tags(session: Channel, site: Site) -> list[TagReport]:
    """Return a report on each signal of a site, and log a warning on each likely slip."""
    points = await look_up(session, site)
    server_time = session.vouch(await session.read(session.vitals))
    present = [point for point in points if not point.problem]
    scales = dict(zip(present, await session.engineering([p.node for p in present]), strict=True))
    warnings = [expiry.warning() for expiry in session.expiries]
    warnings += [*cautions.ruleless_conditions(points), *cautions.watchdog_cautions(site)]
    for point, scale in scales.items():
        warnings += cautions.engineering_cautions(site, point, scale)
    samples = [(point, point.select(point.value)) for point in points]
    seen = judge(site, samples)
    measured = {name: raw for (name, role), raw in seen.values.items() if role is Role.MEASUREMENT}
    warnings += [*cautions.swapped_requests(site), *cautions.outlandish_readings(site, measured)]
    for warning in filter(None, warnings):
        log.warning("%s", warning)

    stale, _ = Freshness.of(site).review(site, samples, server_time)
    crossings = LimitTags(site).observe(seen.values)
    reports = []
    for point, data in samples:
        quality = seen.faults.get((point.name, point.role), "")
        if point.term:
            quality = distrust(site, point, data)
        elif point.role is Role.REQUEST and not isinstance(plain(data), str):
            quality = fault_of(data)
        if point in stale:
            quality = f"stale for {stale[point]:.0f} s"
        if point.role in (Role.LOW, Role.HIGH) and crossings.get(point.name):
            quality = "crossed"
        kind, access = "missing", ""
        if point.kind:
            kind, access = point.kind.name, "read, write" if point.writable else "read"
        value = describe(element_of(point.signal, point.value))
        meaning = _meaning(site, point, number_of(data), seen)
        scale = scales.get(point, Engineering())
        span = f"{scale.range} {scale.unit}".strip()
        reports.append(TagReport(point, kind, access, quality or "Good", value, meaning, span))
    return reports


def computed_values(site: Site, points: Sequence[Point]) -> dict[str, tuple[str, str]]:
    """Return the quality and the value in the model's units of each constant and each formula."""
    seen = judge(site, [(point, point.select(point.value)) for point in points])
    return {
        name: (
            seen.faults.get((name, Role.MEASUREMENT), "Good"),
            _in_model_units(site, name, seen.values[name, Role.MEASUREMENT]),
        )
        for name, tag in site.tags.items()
        if tag.value
    }


def _meaning(site: Site, point: Point, raw: float, seen: Judgement) -> str:
    if point.role in _MEANINGS:
        return _MEANINGS[point.role][seen.is_true(point.name, point.role)]
    is_analog = point.role in cautions.ANALOG and not point.term
    return _in_model_units(site, point.name, raw) if is_analog else ""


def _in_model_units(site: Site, name: str, raw: float) -> str:
    file = site.plant.file
    unit = (file.process_variables | file.inputs | file.disturbances)[name].unit
    return f"{to_model(site.tags[name], raw):.6g} {unit}" if math.isfinite(raw) else ""
