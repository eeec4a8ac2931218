"""The protocols through which the cycle sees the plant, the database and its own right to control.

The plant's link and the store each have a real implementation, in `gateway.connections`, and one
in this process for simulations. What only some stores can do is a small protocol of its own, which
the cycle tests for with `isinstance`.

A *window* is a booked maintenance outage, its *verdict* says whether it is safe, and an *isolation*
is the fact that a crew may be at work. A gateway in *shadow* writes nothing, and one that has
*shed* has left the loops to the DCS.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Protocol, runtime_checkable

from gateway.connections.store.alarm_list import AlarmList
from gateway.connections.store.isolations.register import IsolationRegister
from gateway.connections.store.records import (
    Authority,
    Cycle,
    Event,
    Judgement,
    Settlement,
    Status,
    Window,
)
from gateway.model import Forecast, Limits, Outage, Reading, Standing, Variables
from gateway.model.meter import Due, Meter, MeterReading
from gateway.model.reading import Command, Handshakes, LabResult


class PlantLink(Protocol):
    """The connection to a plant.

    Every method but `next_cycle` raises `LinkError` while the plant cannot be reached.
    """

    @property
    def elapsed(self) -> float:
        """The plant's seconds since the first reading."""

    async def next_cycle(self) -> None:
        """Return when the next cycle is due."""

    async def read(self) -> Reading:
        """Return the plant's present values, with NaN for each that must not be trusted."""

    async def standing(self) -> Standing:
        """Return a fresh look at the clock, the permits and the heartbeat."""

    async def write(
        self, setpoints: Mapping[str, float], limits: Variables
    ) -> tuple[dict[str, float], dict[str, str]]:
        """Write setpoints. Return, by actuator, the values written and the reasons for refusals."""

    async def beat(self, last: float | None) -> float | None:
        """Advance the heartbeat from `last`, and return its new value if the site has one."""


@runtime_checkable
class WaitingLink(Protocol):
    """A link that can wait for an extra cycle, between two that are a control period apart."""

    async def wait_until(self, due: float, soonest: float, has_news: Callable[[], bool]) -> None:
        """Return when `elapsed` is `due`, or from `soonest` on at news or a flipped permit."""


@runtime_checkable
class ModalLink(Protocol):
    """A link to a DCS or a PLC whose loops have modes, or whose motors are pulsed."""

    handshakes: Handshakes

    async def command(self, command: Command, names: Collection[str]) -> dict[str, str]:
        """Give some actuators a command, and return why any refused it."""


class Store(Protocol):
    """The calendar, the operators' limits and the history.

    No call may block, whatever the state of the database.
    """

    windows: tuple[Window, ...]
    """The open windows as last read, in order of booking."""
    limits: Limits
    """The limits that operators have stored."""
    checkpoint: dict[str, Any] | None
    """The checkpoint of the last cycle in which any gateway was in charge."""

    @property
    def trouble(self) -> str:
        """What is wrong with the database; empty if nothing is."""

    async def refresh(self, patience: float) -> None:
        """Read the calendar again, and wait for that for at most `patience` seconds."""

    def notices(self) -> list[str]:
        """Return what there is to tell the operator about the calendar since the last call."""

    def report(self, window: Window, status: Status, reason: str | None) -> None:
        """Set the status of a window's row."""

    def record(self, record: Cycle | Event | Settlement) -> None:
        """Add a record to the history."""


@runtime_checkable
class LastingStore(Protocol):
    """A store whose calendar people edit, and on which a gateway may be restarted."""

    @property
    def isolations(self) -> IsolationRegister:
        """The isolations that stand, including those of earlier gateways."""

    @property
    def alarms(self) -> AlarmList:
        """The alarms that are not over, including those of earlier gateways."""

    @property
    def ignored(self) -> Mapping[int, str]:
        """The reason why each open row of the calendar is not among the windows, by its id."""

    @property
    def switched_off_by(self) -> str:
        """Who switched to shadow; empty if nobody did, or someone has switched back since."""


@runtime_checkable
class Laboratory(Protocol):
    """A store into which people can type laboratory results."""

    lab_results: tuple[LabResult, ...]
    """The latest few results."""


@runtime_checkable
class VerdictRecord(Protocol):
    """A store from which other programs can read the verdicts on windows."""

    def publish(self, judgements: Mapping[Outage, Judgement]) -> None:
        """Store these verdicts, and show every other open window as pending."""


@runtime_checkable
class MeterStore(Protocol):
    """A store in which the services' meters outlast a gateway, and can be set by people."""

    @property
    def meters(self) -> Mapping[str, Meter]:
        """The meters of the gateway in charge. It is the same object until they change."""

    @property
    def meter_readings(self) -> tuple[MeterReading, ...]:
        """The latest readings that people and completed windows have given, in that order."""

    def keep_meters(
        self, meters: Mapping[str, Meter], dues: Mapping[str, Due]
    ) -> Mapping[str, Meter] | None:
        """Store the meters and return them, or return None if another gateway is in charge."""


class ForecastSource(Protocol):
    """Where the forecast of the disturbances comes from."""

    latest: Forecast | None

    @property
    def trouble(self) -> str:
        """What the operator should be warned of about the forecast; empty if nothing."""


@runtime_checkable
class FallibleForecast(Protocol):
    """A source of forecasts that people write, and may therefore get wrong."""

    warning: str
    """Which of its rows are not used; empty if all are."""
    fault: str
    """Why its file cannot be read; empty if it can. The last good content stays in use."""


class Lease(Protocol):
    """A gateway's claim to be the only one that controls the plant."""

    taken_over: bool
    """Whether the lease was taken from another gateway, which may still be writing."""

    @property
    def held(self) -> bool:
        """Whether the lease is this gateway's, as far as is known."""

    @property
    def confirmed(self) -> bool:
        """Whether the database has renewed it so recently that it cannot have lapsed."""


class Mandate(Protocol):
    """A read-only view of whether this gateway has the plant, which only the write stage decides.

    It is a view and no value, because an operator may switch to shadow in the middle of a cycle.
    """

    @property
    def writing(self) -> bool:
        """Whether the gateway has been asked to control."""

    @property
    def authority(self) -> Authority:
        """Who has the plant."""

    @property
    def has_lease(self) -> bool:
        """Whether this gateway is the one in charge, even if it is in shadow or has shed."""

    @property
    def obstacle(self) -> str:
        """A sentence on why this gateway does not have the plant."""
