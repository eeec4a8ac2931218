"""Each sensor's noise, from listening to it for a while."""

import asyncio
import math
import time

from gateway.connections.channel import Channel
from gateway.connections.opcua.numbers import number_of, to_model
from gateway.connections.signals.points import Point
from gateway.connections.signals.quality import distrust
from gateway.connections.site.site import Site
from gateway.control.estimation.noise import measured_noise
from gateway.model import vector

_NAP = 0.03
_ENOUGH = 80
_PATIENCE = 1.2
_LONGEST = 30.0


async def sensor_noise(
    session: Channel, site: Site, sensors: list[Point], seconds: float | None
) -> dict[str, float | None]:
    """Listen to the sensors, and return each one's noise, or None if it changed too seldom.

    Without `seconds`, it stops once those that are changing have changed often enough.
    """
    heard: dict[str, list[float]] = {point.name: [] for point in sensors}
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < (_LONGEST if seconds is None else seconds):
        changing = [len(values) for values in heard.values() if len(values) > 1]
        if seconds is None and elapsed > _PATIENCE and min(changing, default=math.inf) >= _ENOUGH:
            break
        for point, data in zip(sensors, await session.read([p.node for p in sensors]), strict=True):
            data = point.select(data)
            value = to_model(site.tags[point.name], number_of(data))
            # A server shows the same sample until its next scan.
            if not distrust(site, point, data) and heard[point.name][-1:] != [value]:
                heard[point.name].append(value)
        await asyncio.sleep(_NAP)
    return {name: measured_noise(vector(values)) for name, values in heard.items()}
