"""What if: the course from now with a changed limit, price, disturbance or outage."""

import math
import threading
import time
from concurrent.futures import wait
from functools import partial

from fastapi import APIRouter
from pydantic import Field

from gateway.base.errors import BadInputError, GatewayError, located
from gateway.base.instants import (
    format_duration,
    from_seconds,
    parse_duration,
    parse_instant_or_delay,
)
from gateway.connections.site.site import Site
from gateway.cycle.worker import ProcessWorker
from gateway.maintenance.booking.typed_times import TypedTimes
from gateway.maintenance.onlooker import check_in
from gateway.model import Limit
from gateway.views.console.backend import GLANCE_SECONDS, Operator, WithBackend
from gateway.views.console.routes import Body, TypedNumber
from gateway.views.console.routes.windows import Wish
from gateway.views.what_if import Courses, Supposition, WhatIf, is_disturbance

router = APIRouter(tags=["operation"])

_MOST_CYCLES = 3000
"""A longer run is for the command: a page would wait too long for it, and get too many points."""
_PATIENCE_SECONDS = 600.0
_RUNNING = threading.Lock()


class OtherLimit(Body):
    name: str
    min: TypedNumber | None = Field(default=None, description="Null leaves it as it is.")
    max: TypedNumber | None = None


class OtherValue(Body):
    name: str = Field(description="A disturbance or a parameter.")
    value: TypedNumber
    start: str | None = Field(default=None, description="For a disturbance. By default, now.")


class Supposed(Body):
    duration: str | float = Field(description="Seconds, or like 2h.")
    limits: list[OtherLimit] = Field(default=[])
    values: list[OtherValue] = Field(default=[])
    outages: list[Wish] = Field(default=[])


@router.post("/api/what-if")
def what_if(backend: WithBackend, caller: Operator, supposed: Supposed) -> Courses:
    """Simulate the present course and a changed one. Nothing is written or booked."""
    if backend.what_if is None:
        raise GatewayError("This console was started without the means to simulate.")
    snapshot = backend.mailbox.snapshot
    now = snapshot.time if snapshot and snapshot.cycle else time.time()
    supposition = _supposition(backend.site, supposed, now)
    if not _RUNNING.acquire(blocking=False):
        raise GatewayError("Another what-if is being worked out. Try again when it is done.")
    try:
        return _in_another_process(backend.what_if, backend.site, supposition)
    finally:
        _RUNNING.release()


def _supposition(site: Site, supposed: Supposed, now: float) -> Supposition:
    changes, parameters = [], {}
    for each in supposed.values:
        if is_disturbance(site.plant, each.name):
            with located(f"The time for {each.name}"):
                zone, origin = site.file.timezone, from_seconds(now)
                start = parse_instant_or_delay(each.start or "+0", zone, origin)
            changes.append((each.name, start.timestamp(), each.value))
        elif each.start:
            raise BadInputError(f"{each.name} is a parameter, so it cannot change at a time.")
        else:
            parameters[each.name] = each.value
    limits = tuple(
        Limit(e.name, -math.inf if e.min is None else e.min, math.inf if e.max is None else e.max)
        for e in supposed.limits
    )
    outages = [
        TypedTimes(site, e.actuator, "").outage(e.start, e.end, now) for e in supposed.outages
    ]
    return Supposition(
        _duration(site, str(supposed.duration)), limits, parameters, changes, outages
    )


def _duration(site: Site, text: str) -> float:
    period = site.plant.period
    with located("duration"):
        seconds = parse_duration(text.strip().removeprefix("+"))
        if not period <= seconds <= _MOST_CYCLES * period:
            least, most = format_duration(period), format_duration(_MOST_CYCLES * period)
            raise BadInputError(
                f"must be from {least} to {most}. `lempc simulate --from-now` can run for longer."
            )
    return seconds


def _in_another_process(work: WhatIf, site: Site, supposition: Supposition) -> Courses:
    """Keep the simulation from slowing the console, whose pages must stay fresh meanwhile."""
    with ProcessWorker(partial(_Simulator, work, site), low_priority=True) as worker:
        run = worker.submit(_Simulator.answer, supposition)
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not wait([run], GLANCE_SECONDS).done:
            check_in("Simulating the present course and the changed one")
            if time.monotonic() > deadline:
                raise GatewayError("The what-if takes too long. Try a shorter time.")
        answer = run.result()
    if isinstance(answer, BadInputError):
        raise answer
    return answer


class _Simulator:
    def __init__(self, work: WhatIf, site: Site) -> None:
        self._work = work
        self._site = site

    def answer(self, supposition: Supposition) -> Courses | BadInputError:
        """Return bad input as an answer, since a worker would pass it on as its own failure."""
        try:
            return self._work(self._site, supposition)
        except BadInputError as error:
            return error
