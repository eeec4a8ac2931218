"""Laboratory values."""

from datetime import datetime, timedelta

from fastapi import APIRouter
from pydantic import BaseModel, Field

from gateway.base.errors import BadInputError, located
from gateway.base.instants import format_local, from_seconds, parse_duration, parse_instant
from gateway.connections.site.site import Site
from gateway.connections.store.laboratory import LabResults
from gateway.views.console.backend import Operator, WithBackend
from gateway.views.console.routes import Body, TypedNumber

router = APIRouter(prefix="/api/lab", tags=["operation"])

_CLOCK_SLACK = timedelta(minutes=1)
"""By how much the laboratory's clock may be ahead of the plant's."""


class Sample(Body):
    output: str
    value: TypedNumber
    sampled: str = Field(description="An instant, or how long ago, such as -45min.")


class Result(BaseModel):
    output: str
    value: float
    sampled_at: datetime


@router.get("")
def lab_results(backend: WithBackend) -> list[Result]:
    """List the latest values, the newest first."""
    results, _ = LabResults(backend.database, backend.plant).latest()
    return [
        Result(output=each.output, value=each.value, sampled_at=from_seconds(each.sampled_at))
        for each in reversed(results)
    ]


@router.post("", status_code=201)
def enter_lab_result(
    backend: WithBackend, caller: Operator, sample: Sample, dry_run: bool = False
) -> Result:
    """Give the gateway a value. The same one again is not counted twice."""
    now = from_seconds(round(backend.quick_bookings(caller).now))
    with located("sampled"):
        sampled_at = _past_instant(backend.site, sample.sampled, now)
    result = Result(output=sample.output, value=sample.value, sampled_at=sampled_at)
    laboratory = LabResults(backend.database, backend.plant, caller.name)
    laboratory.check(result.output, result.value)
    if not dry_run and result not in lab_results(backend):
        laboratory.add(result.output, result.value, result.sampled_at)
    return result


def _past_instant(site: Site, text: str, now: datetime) -> datetime:
    if text.strip().startswith("-"):
        return now - timedelta(seconds=parse_duration(text.strip().removeprefix("-")))
    instant = parse_instant(text, site.file.timezone)
    if instant > now + _CLOCK_SLACK:
        present = format_local(now, site.file.timezone)
        raise BadInputError(f"that is still to come. It is {present} on the plant's clock.")
    return instant
