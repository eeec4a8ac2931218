"""A report on every tag of a site, for commissioning."""

import math
import time
from dataclasses import dataclass

from gateway.opcua.browse import describe
from gateway.opcua.freshness import Freshness, max_age
from gateway.opcua.numbers import fault_of, number_of, to_model
from gateway.opcua.points import Point, Role, look_up
from gateway.opcua.session import SERVER_TIME, Session
from gateway.site.site import Site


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
    [server_time] = await session.read([SERVER_TIME])
    reports = []
    for point in points:
        quality, model_value = fault_of(point.value) or "Good", ""
        age, _ = Freshness().observe(point.name, point.value, server_time, time.monotonic())
        if quality == "Good" and point.role is Role.MEASUREMENT and age > max_age(site, point.name):
            quality = f"stale for {age:.0f} s"
        if (
            point.name
            and point.role is not Role.PERMIT
            and math.isfinite(raw := number_of(point.value))
        ):
            file = site.plant.file
            unit = (file.states | file.inputs | file.disturbances)[point.name].unit
            model_value = f"{to_model(site.tags[point.name], raw):.6g} {unit}"
        kind, access = (
            (point.kind.name, "read, write" if point.writable else "read")
            if point.kind
            else ("missing", "")
        )
        reports.append(TagReport(point, kind, access, quality, describe(point.value), model_value))
    return reports
