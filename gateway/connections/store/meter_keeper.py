"""The meters as a running gateway keeps them: on other threads than the cycle's."""

import contextlib
import math
from collections.abc import Mapping

from gateway.connections.store.database import Database, DatabaseError
from gateway.connections.store.meters import Readings, StoredMeters
from gateway.model import Plant
from gateway.model.meter import Due, Meter


class MeterKeeper:
    """The cycle offers its meters and takes the readings. `read` and `write` do the waiting."""

    def __init__(
        self, database: Database, plant: Plant, inherited: Mapping[str, Meter] | None = None
    ) -> None:
        """`inherited` are the meters under an earlier version of the plant file, not yet stored."""
        self._table = StoredMeters(database, plant)
        self._services = plant.services
        self._inherited = inherited or {}
        self.meters: Mapping[str, Meter] = self._inherited
        """As last read or offered. It is the same object for as long as it has not changed."""
        self.readings = Readings()
        """The readings that some of those meters lack."""
        self._offered: tuple[Mapping[str, Meter], Mapping[str, Due]] | None = None
        self._written: object = None
        self._has_read = False

    def read(self, *, is_in_charge: bool) -> list[str]:
        """Read the new readings, and another gateway's meters. Return what there is to tell."""
        if not (is_in_charge and self._has_read):
            if self._services:
                self._offered = None
            stored = self._table.read() if self._services or not self._has_read else {}
            if is_in_charge:
                stored |= self._inherited
            ours = {name: meter for name, meter in stored.items() if name in self._services}
            if stored and not self._services:
                self._offered = {}, {}  # That takes the services which are gone out of the view.
            self.meters = self.meters if ours == self.meters else ours
            self._has_read = True
        if not self._services:
            return []
        meters = self.meters
        if meters:
            # A database that is locked can still be read, and the next poll tries again.
            with contextlib.suppress(DatabaseError):
                self._table.note_completions(max(each.counted_at for each in meters.values()))
        told = self.readings.faults
        # Only the cycle knows the plant's time, so it dates the readings that have none.
        self.readings = self._table.readings(math.inf, meters)
        return [why for row, why in self.readings.faults.items() if row not in told]

    def offer(self, meters: Mapping[str, Meter], dues: Mapping[str, Due]) -> None:
        """Take the cycle's meters, to be written soon. This never waits."""
        self.meters = meters
        self._offered = meters, dues

    def write(self) -> None:
        """Store what was last offered, unless that has been done."""
        offered = self._offered
        # A meter that was begun before the stored ones were read must not take their place.
        if self._has_read and offered is not None and offered is not self._written:
            self._table.write(*offered)
            self._written = offered
