"""The planner's table of jobs to schedule."""

from pathlib import Path

from gateway.base.csvfile import read_table
from gateway.base.errors import BadInputError, located
from gateway.base.instants import parse_duration, parse_instant
from gateway.connections.site.site import Site
from gateway.maintenance.timetable.search import Job

MAX_JOBS = 50


def read_jobs(path: Path, site: Site) -> list[Job]:
    jobs = []
    for row in read_table(path, ("actuator", "duration", "earliest", "latest"), ("note",)):
        with located(row.place):
            earliest, latest = (
                parse_instant(row.cells[key], site.file.timezone).timestamp()
                for key in ("earliest", "latest")
            )
            duration = parse_duration(row.cells["duration"])
            name = site.plant.outage(row.cells["actuator"], earliest, earliest + duration).actuator
            if earliest + duration > latest:
                raise BadInputError(
                    "the job does not fit between earliest and latest, by when it must have ended."
                )
        jobs.append(Job(name, duration, earliest, latest, row.cells.get("note", "")))
    if not 0 < len(jobs) <= MAX_JOBS:
        raise BadInputError(f"{path}: has {len(jobs)} jobs. Give from 1 to {MAX_JOBS}.")
    return jobs
