"""A report on every tag of a site, for commissioning."""

import logging
import math
import time
from dataclasses import dataclass

from gateway.connections.opcua.browse import describe
from gateway.connections.opcua.freshness import Freshness, max_age
from gateway.connections.opcua.limit_tags import LimitTags
from gateway.connections.opcua.numbers import number_of, to_model
from gateway.connections.opcua.points import Point, Role, look_up
from gateway.connections.opcua.quality import SERVER_HEALTH, distrust, require_health
from gateway.connections.opcua.session import SERVER_TIME, Session
from gateway.connections.site.site import Site

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class TagReport:
    point: Point
    type: str
    access: str
    quality: str
    value: str
    model_value: str


async def inspect_tags(session: Session, site: Site) -> list[TagReport]:
    points = await look_up(session, site)
    server_time, *health = await session.read([SERVER_TIME, *SERVER_HEALTH])
    require_health(site, health)
    for warning in filter(None, (expiry.warning() for expiry in session.expiries)):
        log.warning("%s", warning)
    crossings = LimitTags(site).observe({(p.name, p.role): number_of(p.value) for p in points})
    reports = []
    for point in points:
        quality, model_value = distrust(site, point, point.value) or "Good", ""
        age, _ = Freshness.of(site).observe(point.name, point.value, server_time, time.monotonic())
        if quality == "Good" and point.role is Role.MEASUREMENT and age > max_age(site, point.name):
            quality = f"stale for {age:.0f} s"
        if point.role in (Role.LOW, Role.HIGH) and crossings.get(point.name):
            quality = "crossed"
        if (
            point.name
            and point.role not in (Role.PERMIT, Role.ENABLED, Role.WINDUP)
            and math.isfinite(raw := number_of(point.value))
        ):
            file = site.plant.file
            unit = (file.process_variables | file.inputs | file.disturbances)[point.name].unit
            model_value = f"{to_model(site.tags[point.name], raw):.6g} {unit}"
        kind, access = (
            (point.kind.name, "read, write" if point.writable else "read")
            if point.kind
            else ("missing", "")
        )
        reports.append(TagReport(point, kind, access, quality, describe(point.value), model_value))
    return reports
