"""A site's forecast: its file, with the table `forecast` laid over it."""

import math
from pathlib import Path

import sqlalchemy as sa

from gateway.base.errors import BadInputError, suggest
from gateway.base.instants import parse_instant
from gateway.connections.site.forecast_file import Series, read_site_series
from gateway.connections.site.site import Site
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.schema import forecasts
from gateway.connections.store.spelling import spelled_as
from gateway.model import Forecast


class Forecasts:
    def __init__(self, site: Site, database: Database, path: Path | None = None) -> None:
        """`path` takes the place of the site's file."""
        self._site, self._database, self._calendar = site, database, Calendar(database, site.plant)
        self._path = path or (site.resolve(site.file.forecast) if site.file.forecast else None)
        self._from_file, self._stamps = Series(), object()
        self.latest: Forecast | None = None
        self.trouble = ""
        """What could not be read. A file that goes bad leaves its last good content in use."""

    def refresh(self) -> None:
        plant = self._site.plant
        if not (len(plant.disturbances) or self._path):
            return
        if (stamps := (self._calendar.stamp(), self._file_stamp())) == self._stamps:
            return
        troubles = []
        try:
            self._from_file = read_site_series(self._path, self._site) if self._path else {}
        except BadInputError as error:
            troubles.append(str(error))
        series = {index: dict(column) for index, column in self._from_file.items()}
        with self._database.transaction() as connection:
            ours = spelled_as(connection, forecasts, plant.name)
            rows = connection.execute(
                sa.select(forecasts).where(ours).order_by(forecasts.c.id)
            ).all()
        for row in rows:
            try:
                index, time = self._index(str(row.disturbance)), parse_instant(str(row.starts_at))
                if not (isinstance(row.value, int | float) and math.isfinite(row.value)):
                    raise BadInputError(f"'{row.value}' is not a number.")
                series.setdefault(index, {})[time.timestamp()] = row.value
            except BadInputError as error:
                troubles.append(f"Row {row.id} of the table forecast is not used: {error}")
        self.latest = Forecast.of(series, len(plant.nominal)) if series else None
        self.trouble, self._stamps = next(iter(troubles), ""), stamps

    def _index(self, name: str) -> int:
        names = self._site.plant.disturbances.names
        if name.strip() not in names:
            raise BadInputError(f"there is no disturbance '{name}'. {suggest(name, names)}")
        return names.index(name.strip())

    def _file_stamp(self) -> object:
        try:
            return self._path and ((status := self._path.stat()).st_mtime_ns, status.st_size)
        except OSError:
            return None
