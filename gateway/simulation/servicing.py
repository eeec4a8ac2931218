"""A simulated plant's services, booked as they fall due."""

from collections.abc import Callable
from functools import partial

from gateway.connections.store.records import Cycle
from gateway.cycle.gateway import Gateway
from gateway.maintenance.planner import Planner
from gateway.maintenance.services.foreman import Foreman
from gateway.maintenance.verdicts.premises import Outlook, Premises, gather
from gateway.maintenance.verdicts.sighting import Sighting
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Forecast, Outage

Book = Callable[[Outage, Outage | None], None]
"""What puts a window into the calendar, in place of the one with those other times, if any."""


class Servicing:
    """Has a foreman watch a gateway's due dates, and books whatever that proposes."""

    def __init__(
        self, gateway: Gateway, planner: Planner, forecast: Forecast | None, book: Book
    ) -> None:
        self._gateway = gateway
        self._plant = planner.plant
        self._forecast = forecast
        self._book = book
        self._foreman = Foreman(planner)
        self.verdicts: dict[Outage, Verdict] = {}
        """The verdict with which each window was booked."""

    def after(self, cycle: Cycle) -> None:
        """Book or move whatever a cycle has shown to need it."""
        gateway = self._gateway
        services = gateway.services
        snapshot = gateway.snapshot()
        booked = [window.outage for window, _ in snapshot.windows]
        isolated = [outage for _, outage in snapshot.isolated]
        premises = partial(self._premises, cycle, booked, isolated)
        told = self._foreman.refusals
        now = cycle.time.timestamp()
        for placed, former in self._foreman.review(
            now, services.meters, services.prospects, booked, premises
        ):
            self._book(placed.outage, former)
            self.verdicts.pop(former or placed.outage, None)
            self.verdicts[placed.outage] = placed.verdict
        for name, why in self._foreman.refusals.items():
            if name not in told:
                gateway.journal.tell("service", f"{name} was not booked. {why}", "warning")

    def _premises(self, cycle: Cycle, booked: list[Outage], isolated: list[Outage]) -> Premises:
        """Return what a command would gather from a cycle's record."""
        return gather(
            self._plant,
            cycle.time.timestamp(),
            Sighting.from_record(self._plant, cycle),
            booked=booked,
            isolated=isolated,
            operator_limits=(),
            outlook=Outlook(self._forecast),
        )
