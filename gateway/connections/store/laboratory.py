"""Laboratory values, which people type in by a command or by SQL."""

import math
from datetime import datetime

import sqlalchemy as sa

from gateway.base.errors import BadInputError, suggest
from gateway.base.instants import format_instant, parse_instant
from gateway.connections.store.audit import local_user, note_changes
from gateway.connections.store.database import Database
from gateway.connections.store.records import Change
from gateway.connections.store.schema import lab_results
from gateway.connections.store.spelling import spelled_as
from gateway.model import Plant
from gateway.model.reading import LabResult

_LATEST = 50


class LabResults:
    def __init__(self, database: Database, plant: Plant, who: str | None = None) -> None:
        """`who` goes into the audit trail. By default it is the user of this machine."""
        self._database, self._plant, self._who = database, plant, who

    def add(self, output: str, value: float, sampled_at: datetime) -> None:
        self.check(output, value)
        who = self._who or local_user()
        row = {"sampled_at": format_instant(sampled_at), "value": value}
        with self._database.transaction() as connection:
            connection.execute(
                lab_results.insert().values(plant=self._plant.name, output=output, **row)
            )
            note_changes(connection, [Change(self._plant.name, who, "lab", output, None, row)])

    def latest(self) -> tuple[tuple[LabResult, ...], dict[int, str]]:
        """The oldest first. And by its id, why a row is not among them."""
        with self._database.transaction() as connection:
            ours = sa.select(lab_results).where(
                spelled_as(connection, lab_results, self._plant.name)
            )
            rows = connection.execute(ours.order_by(lab_results.c.id.desc()).limit(_LATEST)).all()
        results, troubles = [], {}
        for row in reversed(rows):
            try:
                self.check(output := str(row.output).strip(), row.value)
                time = parse_instant(str(row.sampled_at)).timestamp()
                results.append(LabResult(row.id, output, time, row.value))
            except BadInputError as error:
                troubles[row.id] = f"Row {row.id} of the table lab_result is not used: {error}"
        return tuple(results), troubles

    def check(self, output: str, value: object) -> None:
        """Refuse a value that is not plausible. A slip of the point would move the whole plant."""
        plant, outputs = self._plant, self._plant.file.outputs
        if output not in outputs:
            raise BadInputError(
                f"{plant.name} has no output '{output}'. {suggest(output, outputs)}"
            )
        if not (isinstance(value, int | float) and math.isfinite(value)):
            raise BadInputError(f"'{value}' is not a number.")
        index, spec = plant.states.names.index(output), outputs[output]
        usual = [e for e in (plant.states.initial[index], spec.min, spec.max) if math.isfinite(e)]
        room = plant.state_scale[index]
        low, high = spec.plausible or (min(usual) - room, max(usual) + room)
        if not low <= value <= high:
            raise BadInputError(
                f"{value:g} is not plausible for {output}, which is from {low:g} to {high:g}. "
                f"Correct it, or widen outputs.{output}.plausible."
            )
