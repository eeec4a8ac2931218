"""A simulated run's services: booked as they fall due, and done by the simulated crew."""

from gateway.connections.store.records import Cycle
from gateway.maintenance.services.foreman import Foreman
from gateway.maintenance.verdicts.premises import Outlook, Premises, gather
from gateway.maintenance.verdicts.sighting import Sighting
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Outage
from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway


class Servicing:
    """Puts a foreman's windows into a run's calendar, and into its plant's list of `isolations`."""

    def __init__(
        self, offline: OfflineGateway, store: MemoryStore, isolations: list[Outage]
    ) -> None:
        self._offline = offline
        self._store = store
        self._isolations = isolations
        self._foreman = Foreman(offline.planner)
        self.verdicts: dict[Outage, Verdict] = {}
        """The verdict with which each window was booked."""

    def after(self, cycle: Cycle) -> None:
        """Book or move whatever a cycle has shown to need it."""
        gateway = self._offline.gateway
        now = cycle.time.timestamp()
        booked = [each.outage for each in self._store.windows]
        told = self._foreman.refusals
        services = gateway.services
        for placed, former in self._foreman.review(
            now, services.meters, services.prospects, booked, lambda: self._premises(cycle, booked)
        ):
            if former:
                self._isolations.remove(former)
                del self.verdicts[former]
            self._store.book(placed.outage, in_place_of=former)
            self._isolations.append(placed.outage)
            self.verdicts[placed.outage] = placed.verdict
        for name, why in self._foreman.refusals.items():
            if name not in told:
                gateway.journal.tell("service", f"{name} was not booked. {why}", "warning")

    def _premises(self, cycle: Cycle, booked: list[Outage]) -> Premises:
        """Return what a command would gather from this cycle's record."""
        plant = self._offline.planner.plant
        return gather(
            plant,
            cycle.time.timestamp(),
            Sighting.from_record(plant, cycle),
            booked=booked,
            isolated=[outage for _, outage in self._offline.gateway.snapshot().isolated],
            operator_limits=self._store.limits,
            outlook=Outlook(self._store.latest),
        )
