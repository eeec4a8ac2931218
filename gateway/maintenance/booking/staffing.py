"""Whether there is a crew for a window, in a site's working hours and in its pool."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import sqlalchemy as sa

from gateway.base.errors import UnsafeError
from gateway.base.instants import format_instant, from_seconds
from gateway.connections.site.site import Site
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.crew_pool import CrewPool
from gateway.connections.store.database import Database
from gateway.maintenance.timetable.workforce import Workforce, machines_of
from gateway.model import Outage


class Staffing:
    """The crews of one site. Only a site that names a pool has its bookings refused for them."""

    def __init__(self, site: Site, database: Database, calendar: Calendar) -> None:
        self._site = site
        self._calendar = calendar
        self.pool = CrewPool(site, database)

    def workforce(self, crews: int | None = None) -> Workforce:
        """Return the crews as they are booked now. `crews` takes the place of the file's size.

        A pool is not the plant's own, so nothing makes that any larger.
        """
        crew = self._site.file.crew
        size = crews or crew.size or 1
        return Workforce(
            size=min(size, self.pool.size()) if self.pool.name else size,
            elsewhere=self.pool.elsewhere(),
            shifts=crew.shifts(self._site.file.timezone),
            machines=machines_of(self._site.plant),
        )

    def cautions(self, outage: Outage, replacing: int | None = None) -> list[str]:
        """Return a warning if a window is out of working hours, and if it finds no crew."""
        workforce = self.workforce()
        cautions = []
        if workforce.shifts and not workforce.shifts.allow(outage.start, outage.end):
            cautions.append("It is not within the working hours of the site file's [crew].")
        if self.pool.name and (busy := workforce.in_the_way(outage, self._own([replacing]))):
            cautions.append(self._shortage(busy))
        return cautions

    @contextlib.contextmanager
    def claiming(
        self, outages: Sequence[Outage], replacing: Collection[int | None] = ()
    ) -> Iterator[None]:
        """Enclose the storing of windows, which raises `UnsafeError` if the pool has no crew.

        That is tested as they are stored, so two plants that book at once cannot both get one.
        """
        if not (self.pool.name and outages):
            yield
            return
        workforce = self.workforce()
        own = [*self._own(replacing), *outages]

        def refuse_shortage(connection: sa.Connection) -> None:
            self.pool.lock(connection)
            latest = replace(workforce, elsewhere=self.pool.elsewhere(connection))
            for outage in outages:
                if busy := latest.in_the_way(outage, [each for each in own if each is not outage]):
                    reason = self._shortage(busy)
                    remedy = "Choose another time, or pass --force if a crew has been found."
                    raise UnsafeError(f"{reason} {remedy}", {"reason": reason, "remedy": remedy})

        with self._calendar.guarded(refuse_shortage):
            yield

    def _own(self, replacing: Collection[int | None]) -> list[Outage]:
        return [each.outage for each in self._calendar.open_windows() if each.id not in replacing]

    def _shortage(self, busy: Sequence[Outage]) -> str:
        """Return a sentence on who has the pool's crews, and until when."""
        names = " and ".join(dict.fromkeys(each.actuator for each in busy))
        free = from_seconds(min(each.end for each in busy))
        return (
            f"Every crew of the pool '{self._site.file.crew.pool}' is booked then, for {names}, "
            f"until {format_instant(free, self._site.file.timezone)}."
        )
