"""What a gateway is doing just now, as plain values for the console and the status server.

A maintenance *window* is *isolated* while its actuator is kept out for a crew, and its *verdict*
says whether it is safe. A gateway that has *shed* has left the loops to the DCS.
"""

from dataclasses import dataclass, field

from gateway.connections.store.records import Authority, Cycle, Window
from gateway.control.design.prices import LimitPrice
from gateway.control.design.steady import SteadyState
from gateway.control.solver.problem import Trajectory
from gateway.control.windows.hold import HoldTime
from gateway.cycle.decide.recovery import Offer
from gateway.maintenance.verdicts.verdict import Verdict
from gateway.model import Limits, Outage, Standing
from gateway.model.alarm import Alarm


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of a gateway at one instant. It can be sent to another process."""

    time: float
    """The time of the last reading, on the plant's clock."""
    age: float
    """The wall-clock seconds since that reading; infinite before the first."""
    rate: float
    """The plant's seconds in one second of the wall clock."""
    writing: bool
    """Whether the gateway has been asked to control, whatever came of that."""
    authority: Authority
    """Who has the plant."""
    may_resume: bool
    """Whether the cause of a shed is over, and only the operator's word is awaited."""
    announcement: str
    """A sentence for the operator on who has the plant, and why."""
    cycle: Cycle | None
    """The record of the last cycle. None while the gateway stands by."""
    cycles: int
    """The number of decisions since the start."""
    fallbacks: int
    """How many of those decisions were not the optimizer's."""
    alarms: tuple[Alarm, ...]
    """The alarms that are not over, including those shelved, or cleared and not acknowledged."""
    limits: Limits
    """The limits that are in force on top of the plant file's."""
    plan: Trajectory | None
    """The controller's last plan, with its times on the plant's clock."""
    windows: tuple[tuple[Window, Verdict | None], ...]
    """The windows that are isolated and the next few, in order of start, with their verdicts."""
    offer: Offer | None = None
    """The reconfigurations that the operator can choose from after a fault."""
    link_is_lost: bool = False
    has_lease: bool = False
    """Whether this gateway, and no standby of it, has the right to control."""
    isolated: frozenset[tuple[int, Outage]] = frozenset()
    """The ids and times of the windows that are isolated."""
    safe: frozenset[tuple[int, Outage]] = frozenset()
    """The ids and times of the windows that are safe to isolate."""
    silence: float = 0.0
    """The wall-clock seconds since the gateway took this snapshot. Its receiver fills that in."""
    hold_time: HoldTime | None = None
    """How long the limits can be kept without what is out, counted from the last reading."""
    prices: tuple[LimitPrice, ...] = ()
    """What each limit that binds is costing."""
    wear: dict[str, dict[str, float]] = field(default_factory=dict)
    """By actuator, the measures of its wear since the gateway started."""
    lag: float = 0.0
    """The seconds from a reading to its write that the controller makes up for."""
    target: SteadyState | None = None
    """Where the controller means to settle. None while the plant lives on its stock."""
    standing: Standing | None = None
    """The operator's switches and the permits, as they were last read."""
    typed_limits: Limits = ()
    """Those of the `limits` that came from the database, and not from the DCS."""
