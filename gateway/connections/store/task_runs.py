"""The last run of each timed task, by which gateways agree on who makes the next."""

from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from gateway.connections.store.column_types import storable_text
from gateway.connections.store.database import Database
from gateway.connections.store.schema import task_runs


@dataclass(frozen=True)
class TaskRun:
    """One row of `task_run`. Its instants are on the plant's clock."""

    task: str
    runs: int
    """How often the row has been written. A write counts only if it has seen the one before."""
    began_at: datetime
    """When the last run began or, before the first, when the task was first seen."""
    succeeded_at: datetime | None = None
    trouble: str | None = ""
    """Why the last run failed. It is empty if it did not, and None until it has ended."""


class TaskRuns:
    """One plant's rows."""

    def __init__(self, database: Database, plant_name: str) -> None:
        self._database = database
        self._plant = plant_name

    def last(self, task: str, now: datetime) -> TaskRun:
        """Return a task's row. A task that is new gets one, and is next run at its next time."""
        columns = (each for each in task_runs.c if each.name != "plant")
        query = sa.select(*columns).where(
            task_runs.c.plant == self._plant, task_runs.c.task == task
        )
        with self._database.transaction() as connection:
            if row := connection.execute(query).first():
                return TaskRun(*row)
            new = TaskRun(task, 0, now)
            connection.execute(task_runs.insert().values(plant=self._plant, **vars(new)))
            return new

    def replace(self, old: TaskRun, new: TaskRun) -> TaskRun | None:
        """Write a row and return it, or return None if another gateway has written it first."""
        new = replace(new, runs=old.runs + 1, trouble=new.trouble and storable_text(new.trouble))
        change = task_runs.update().filter_by(plant=self._plant, task=old.task, runs=old.runs)
        with self._database.transaction() as connection:
            return new if connection.execute(change.values(**vars(new))).rowcount else None
