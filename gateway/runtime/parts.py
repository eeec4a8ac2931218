"""What a gateway is put together from."""

from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass, field

from gateway.planning.planner import Planner
from gateway.runtime.designs import DesignDesk
from gateway.runtime.journal import Notice
from gateway.runtime.ports import ForecastSource, PlantLink, Store, Tenure
from gateway.runtime.solving import Solving
from gateway.runtime.verdicts import VerdictDesk
from gateway.runtime.worker import Worker
from gateway.site.site_file import Policy


@dataclass(frozen=True, eq=False)
class Parts:
    link: PlantLink
    store: Store
    solving: Solving
    designs: DesignDesk
    verdicts: VerdictDesk
    tenure: Tenure | None
    """None in shadow."""
    policy: Policy = field(default_factory=Policy)
    dispensable: Collection[str] = ()
    live: bool = True
    """Whether time passes while it thinks. If so it starts bumplessly and designs ahead."""
    planner: Worker[Planner] | None = None
    """For the methods that think in the background: prognoses, and the upper layer."""
    forecasts: ForecastSource | None = None
    catch_up: Callable[[], Awaitable[None]] | None = None
    """Finishes the background work before each cycle, for a plant that waits for its gateway."""
    notify: Callable[[Notice], None] | None = None
    """It must not block."""
    troubles: Mapping[str, Callable[[], str]] = field(default_factory=dict)
    """By the subject of a warning: what is wrong with a part that runs beside the cycle."""
