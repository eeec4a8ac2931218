"""The tables and keys of a scenario file. Times are seconds from its start."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gateway.base.tomlfile import AnyCase, Number, Positive, Table
from gateway.connections.site.schemas import Schema, table_schema
from gateway.connections.site.site_file import Count, Policy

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


def _as_list(value: Any) -> Any:
    """[sensor] is soon typed for [[sensor]]."""
    return [value] if isinstance(value, dict) else value


_Many = BeforeValidator(_as_list)


class ScenarioFile(Table):
    plant: str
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


def scenario_schema() -> Schema:
    return table_schema(ScenarioFile, "Scenario file")
