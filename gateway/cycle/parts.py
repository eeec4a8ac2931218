"""The parts that a gateway is put together from.

A live gateway, a bench test and a simulation run the same cycle, and differ only in these.
"""

from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

from gateway.connections.site.site_file import Policy
from gateway.cycle.calendar.verdicts import BackgroundVerdicts
from gateway.cycle.decide.controller import TimedController
from gateway.cycle.decide.designs import BackgroundDesigns
from gateway.cycle.ports import ForecastSource, Lease, PlantLink, Store
from gateway.cycle.worker import Worker
from gateway.maintenance.planner import Planner
from gateway.model.alarm import Notice


@dataclass(frozen=True, eq=False)
class Parts:
    """A gateway's connections, workers and settings. Each stage is given only those it needs."""

    link: PlantLink
    store: Store
    controller: TimedController
    designs: BackgroundDesigns
    """The best steady state and any stability region for each set of actuators out of service."""
    verdicts: BackgroundVerdicts
    """The judgement of whether each maintenance window is safe, and of how to prepare for it."""
    lease: Lease | None
    """The claim to the right to control. A gateway that starts in shadow (read-only) has none."""
    policy: Policy = field(default_factory=Policy)
    dispensable: Collection[str] = ()
    """The measurements that control may go on without when they are bad."""
    live: bool = True
    """Whether the plant is outside this process, and is taken over from a DCS.

    A live gateway starts without a bump, and designs ahead for failures.
    """
    planner: Worker[Planner] | None = None
    """The worker that makes long plans, and ranks the ways to reconfigure after a fault."""
    forecasts: ForecastSource | None = None
    catch_up: Callable[[], Awaitable[None]] | None = None
    """For a plant that waits for its gateway: what finishes the background work before a cycle."""
    notify: Callable[[Notice], None] | None = None
    """What sends a notice to people. It must not block."""
    troubles: Mapping[str, Callable[[], str | None]] = field(default_factory=dict)
    """By the subject of a warning, a check on a part that runs beside the cycle.

    A check returns what is wrong, an empty text if nothing is, or None if it cannot tell yet.
    """
    zone: tzinfo | None = None
    """The site's time zone. A simulation has none, since its clock has no dates."""

    @property
    def runs_in_real_time(self) -> bool:
        """Whether the plant's time goes on passing while the gateway works."""
        return self.live and self.catch_up is None
