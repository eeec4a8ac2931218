"""The tables and keys of a scenario file. Times are seconds from its start."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gateway.base.network import is_open_to_network
from gateway.base.tomlfile import AnyCase, Number, Positive, Table
from gateway.connections.site.schemas import Schema, table_schema
from gateway.connections.site.signal import Count
from gateway.connections.site.site_file import Policy, check_endpoint, check_modbus_endpoint

Seconds = Annotated[Number, Field(ge=0)]
When = Literal["always", "once", "never", "mean"]

WHENS: dict[str, tuple[When, ...]] = {
    "value": ("always", "once", "never", "mean"),
    "within_limits": ("always",),
    "safe_writes": ("always",),
    "authority": ("always", "once", "never"),
    "event": ("once", "never"),
    "window": ("once", "never"),
    "fallbacks": ("always",),
}
"""By what an expectation can be about, the `when` that it can have. The first is the default."""


class Span(Table):
    start: Seconds = 0.0
    end: Positive = math.inf

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError(f"end ({self.end:g}) must be after start ({self.start:g}).")
        return self


class Fault(Span):
    @model_validator(mode="after")
    def _check_effect(self) -> Self:
        effects = [key for key in type(self).model_fields if key not in ("name", "start", "end")]
        if self.model_dump(exclude_defaults=True).keys().isdisjoint(effects):
            raise ValueError(f"nothing goes wrong here. Give one of {', '.join(effects)}.")
        return self


class Sensor(Fault):
    name: str
    noise: Annotated[Number, Field(ge=0)] = 0.0
    bias: Number = 0.0
    drift: Number = 0.0
    delay: Seconds = 0.0
    frozen: bool = False
    quality: Annotated[Literal["good", "uncertain", "bad"], AnyCase] = "good"


class Actuator(Fault):
    name: str
    stuck: bool = False
    position: Number | None = None
    strength: Annotated[Number, Field(ge=0)] = 1.0
    hidden: bool = False
    delay: Seconds = 0.0
    lag: Seconds = 0.0
    max_rate: Positive = math.inf
    failed: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stuck and self.strength != 1:
            raise ValueError("a stuck actuator has no strength. Give one of the two.")
        if self.position is not None and not self.stuck:
            raise ValueError("position is where it sticks. Add stuck = true.")
        if self.hidden and not self.stuck and self.strength == 1:
            raise ValueError("hidden goes with stuck or strength. Add one of them.")
        return self


class Link(Fault):
    delay: Seconds = 0.0
    connection: Annotated[Literal["up", "dropped", "silent"], AnyCase] = "up"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.connection != "up" and not self.start:
            raise ValueError("no client could connect. Give a start above 0.")
        return self


class Change(Table):
    name: str
    to: Number
    start: Seconds = 0.0
    ramp: Seconds = 0.0


class Window(Span):
    actuator: str
    start: Seconds
    end: Positive
    booked: Seconds = 0.0
    late: Seconds = 0.0


class Expect(Span):
    value: str | None = None
    under: Number | None = None
    over: Number | None = None
    within_limits: Literal[True] | None = None
    safe_writes: Literal[True] | None = None
    authority: Annotated[Literal["control", "shed"] | None, AnyCase] = None
    event: Annotated[str, Field(min_length=1)] | None = None
    window: str | None = None
    status: Annotated[
        Literal["preparing", "ready", "active", "done", "at_risk"] | None, AnyCase
    ] = None
    fallbacks: Count | None = None
    when: Annotated[When | None, AnyCase] = None

    @property
    def subject(self) -> str:
        return next(key for key in WHENS if getattr(self, key) is not None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, key) is not None for key in WHENS) != 1:
            raise ValueError(f"give exactly one of {', '.join(WHENS)}.")
        if (self.value is None) != (self.under is None and self.over is None):
            raise ValueError("value goes with under, over or both.")
        if self.under is not None and self.over is not None and self.under <= self.over:
            raise ValueError(f"nothing is under {self.under:g} and over {self.over:g}. Swap them.")
        if (self.window is None) != (self.status is None):
            raise ValueError("window and status go together. Give both.")
        if self.when not in (None, *(whens := WHENS[self.subject])):
            raise ValueError(f"with {self.subject}, when can only be {' or '.join(whens)}.")
        return self


class Fmu(Table):
    file: str
    names: dict[str, str] = Field(default_factory=dict)


class Simulator(Table):
    """How the simulated plant is served. An endpoint that is not given gets a free port."""

    endpoint: Annotated[str, AfterValidator(check_endpoint)] | None = None
    modbus: Annotated[str, AfterValidator(check_modbus_endpoint)] | None = None
    unit: Annotated[Count, Field(ge=1, le=255)] = 1
    word_order: Annotated[Literal["big", "little"], AnyCase] = "big"
    map: str | None = None
    """A CSV file with the addresses at which the real system has each value."""
    dcs: bool = False
    allow_insecure: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        for url in filter(None, (self.endpoint, self.modbus)):
            if is_open_to_network(url) and not self.allow_insecure:
                raise ValueError(
                    f"{url} is open to the network, with no security. "
                    "Use 127.0.0.1, or add allow_insecure = true."
                )
        return self


class Plc(Table):
    """A PLC on the bench, which stands between the gateway and the simulated plant."""

    endpoint: str
    """It takes the place of the site's, which is never used: that may be the real plant."""
    settle: Positive = 0.25
    """The wall-clock seconds that a value takes to pass through it, either way."""


def _as_list(value: Any) -> Any:
    """[sensor] is soon typed for [[sensor]]."""
    return [value] if isinstance(value, dict) else value


_Many = BeforeValidator(_as_list)


class ScenarioFile(Table):
    plant: str = ""
    """Without it, the plant is the site's."""
    site: str | None = None
    simulator: Simulator = Simulator()
    plc: Plc | None = None
    duration: Positive
    seed: Count = 0
    parameters: dict[str, Number] = Field(default_factory=dict)
    fmu: Fmu | None = None
    policy: Policy = Policy()
    sensor: Annotated[tuple[Sensor, ...], _Many] = ()
    actuator: Annotated[tuple[Actuator, ...], _Many] = ()
    link: Annotated[tuple[Link, ...], _Many] = ()
    change: Annotated[tuple[Change, ...], _Many] = ()
    window: Annotated[tuple[Window, ...], _Many] = ()
    expect: Annotated[tuple[Expect, ...], _Many] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.plant or self.site):
            raise ValueError("plant: is missing. Add it, or a site.")
        if self.plc and not (self.simulator.endpoint or self.simulator.modbus):
            raise ValueError("plc: it must know where the plant is. Give simulator.modbus.")
        if self.plc and not self.site:
            raise ValueError("plc: the gateway needs its tags. Give a site.")
        if self.plc and any(each.connection != "up" for each in self.link):
            raise ValueError("link: the connection to a plc cannot be cut from here. Remove it.")
        return self


def scenario_schema() -> Schema:
    schema = table_schema(ScenarioFile, "Scenario file")
    return schema | {"anyOf": [{"required": [key]} for key in ("plant", "site")]}
