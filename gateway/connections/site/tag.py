"""An entry of a site file's `[tags]`: where one variable of the plant is read or written."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from gateway.base.errors import suggest
from gateway.base.tomlfile import AnyCase, Number, Positive, fold_key
from gateway.connections.site.signal import Node, Request, Selection, Signal, Source
from gateway.model.formula import Formula, parse

TakenAs = Annotated[Literal["bad", "good"], AnyCase]


def _formula(given: object) -> Formula:
    is_number = type(given) in (int, float) and math.isfinite(float(str(given)))
    if not (is_number or isinstance(given, str)):
        raise ValueError(f'should be a number, or a formula like "a + b", not {given!r}.')
    return parse(str(given))


class Tag(Selection):
    """A variable's signals. Its own value is at a `node`, computed as a `value`, or pulsed."""

    node: Node | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    value: (
        Annotated[Formula, PlainValidator(_formula, json_schema_input_type=str | float)] | None
    ) = None
    of: dict[str, Source] = Field(default_factory=dict)
    """The signals that the names in `value` stand for."""
    good: Source | None = None
    """True while the measurement, or an input's read-back, can be trusted."""
    readback: Source | None = None
    permit: Source | None = None
    request: Request | None = None
    track: bool = False
    """Whether the setpoint is kept at the read-back while the loop is not in its remote mode."""
    start: Source | None = None
    stop: Source | None = None
    pulse: Annotated[Positive, Field(le=10)] | None = None
    """The seconds for which `start` or `stop` is held true."""
    low: Source | None = None
    high: Source | None = None
    enabled: Source | None = None
    windup: Source | None = None
    max_age: Positive | None = None
    critical: bool = True
    age_by: Annotated[Literal["server", "source"], AnyCase] = "server"
    overridden: TakenAs | None = None
    limited: TakenAs | None = None

    @property
    def signal(self) -> Signal | None:
        """The signal at `node`, if the tag has one."""
        if self.node is None:
            return None
        picked = {"index": self.index, "bit": self.bit, "in": self.among}
        return Signal.model_validate({"node": self.node, **picked})

    @property
    def has_handshake(self) -> bool:
        """Whether the gateway has a part in bringing the loop into its remote mode."""
        return self.request is not None or self.track

    @property
    def has_modes(self) -> bool:
        """Whether a false permit means that the loop is in a local mode, which is no fault."""
        has_rule = isinstance(self.permit, Signal) and self.permit.is_truth
        return has_rule or self.has_handshake or self.start is not None

    @model_validator(mode="wrap")
    @classmethod
    def _from_short_forms(cls, data: Any, handler: Any) -> Any:
        """Take a bare address, a bare number, or a signal's table under `node`."""
        if isinstance(data, str):
            return handler({"node": data})
        if isinstance(data, int | float):
            return handler({"value": data})
        for key, inner in data.items() if isinstance(data, dict) else ():
            if fold_key(key) == "node" and isinstance(inner, dict):
                return handler({k: v for k, v in data.items() if k != key} | inner)
        return handler(data)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0. The model's value is scale * tag value + offset.")
        self._check_form()
        self._check_names()
        self._check_commands()
        return self

    def _check_form(self) -> None:
        if (self.start is None) != (self.stop is None):
            raise ValueError("start and stop go together, or it could not be stopped. Give both.")
        given = [key for key in ("node", "value", "start") if getattr(self, key) is not None]
        if not given:
            raise ValueError("node is missing. Add it, or else a value, or start and stop.")
        if len(given) > 1:
            raise ValueError(f"{given[1]} takes the place of {given[0]}. Give one of them.")
        if self.node is None and (self.is_truth or self.index is not None):
            raise ValueError("index, bit and in belong beside a node. Move them into its table.")

    def _check_names(self) -> None:
        used = self.value.names if self.value else []
        for name in (each for each in used if each not in self.of):
            hint = suggest(name, self.of) if self.of else f'Add of = {{ {name} = "…" }}.'
            raise ValueError(f"value uses '{name}', which is not in of. {hint}")
        for name in (each for each in self.of if each not in used):
            raise ValueError(f"of has '{name}', which value does not use. Use it, or remove it.")

    def _check_commands(self) -> None:
        if self.has_handshake and not self.permit:
            raise ValueError("request and track need a permit, which shows the mode. Add one.")
        if (self.track or self.start) and not self.readback:
            raise ValueError("track, start and stop need a readback, to go by. Add one.")
        if self.track and self.start:
            raise ValueError("pulses have no setpoint to track. Remove track.")
        if self.pulse and not self.start:
            raise ValueError("pulse is the length of start and stop. Add them, or remove it.")
