"""A *signal* in a site file: an address, and the part of its value that is meant.

An address is an OPC UA node id or a Modbus address, as the file's protocol says.
"""

import json
import math
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from gateway.base.tomlfile import NotBoolean, Positive, Table
from gateway.connections.site.node_id import NodeAddress
from gateway.connections.site.register_address import TABLES, RegisterAddress

Address = NodeAddress | RegisterAddress
Scalar = bool | int | float | str
Count = Annotated[int, NotBoolean, Field(ge=0)]


def protocol_of(data: dict[str, Any]) -> dict[str, bool]:
    """Return the context in which a file's addresses are validated, from the file's tables."""
    return {"is_modbus": "modbus" in data}


def _address(text: object, info: ValidationInfo) -> Address:
    if isinstance(text, Address):
        return text
    if info.context and info.context["is_modbus"]:
        return RegisterAddress.parse(str(text))
    if str(text).partition(":")[0].strip().lower() in TABLES:
        raise ValueError(f"'{text}' is a Modbus address. Put [modbus] in place of [opcua].")
    return NodeAddress.parse(str(text))


def _scalar(value: object) -> Scalar:
    if not isinstance(value, Scalar) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f'should be a number or a text, like 3 or "RCAS", not {value!r}.')
    return value


def _members(value: object) -> tuple[Scalar, ...]:
    members = value if isinstance(value, list | tuple) else [value]
    if not members:
        raise ValueError("is empty, so it could never be true. List the values, like [3].")
    return tuple(map(_scalar, members))


Node = Annotated[Address, PlainValidator(_address, json_schema_input_type=str)]
_Value = Annotated[Scalar, PlainValidator(_scalar, json_schema_input_type=Scalar)]
_Members = Annotated[
    tuple[Scalar, ...], PlainValidator(_members, json_schema_input_type=list[Scalar] | Scalar)
]


class Selection(Table):
    """The keys that pick a part of a value. They apply in this order."""

    index: Count | None = None
    """Of an array's element, counted from 0."""
    bit: Count | None = None
    """Of a whole number, counted from 0 at the least significant."""
    among: _Members | None = Field(default=None, alias="in")
    """The values for which the signal is true."""

    @property
    def is_truth(self) -> bool:
        """Whether what is picked is true or false, whatever the type at the address."""
        return self.bit is not None or self.among is not None


class Signal(Selection):
    """An address, with the part of its value that is meant."""

    node: Node

    @classmethod
    def of(cls, given: "Address | Signal") -> "Signal":
        """Return a signal as it is, or the signal that is the whole value at an address."""
        return given if isinstance(given, Signal) else Signal(node=given)

    @property
    def part(self) -> str:
        """The element and the bit, as they are shown after the address."""
        element = "" if self.index is None else f"[{self.index}]"
        return element if self.bit is None else f"{element} bit {self.bit}"

    @property
    def place(self) -> str:
        """Where it is, in a form that outlasts a change of a register's type or spelling."""
        node = self.node
        where = f"{node.table}:{node.start}" if isinstance(node, RegisterAddress) else str(node)
        return where + self.part

    def __str__(self) -> str:
        rule = "" if self.among is None else f" in {json.dumps(self.among, ensure_ascii=False)}"
        return f"{self.node}{self.part}{rule}"


class Request(Signal):
    """Where a loop's remote mode is asked for, and with which values."""

    take: _Value
    release: _Value | None = None
    """Without it, only the watchdog or the operator ends the remote mode."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.take == self.release:
            raise ValueError("take and release are the same. Give the remote and the local mode.")
        return self


class Heartbeat(Signal):
    """The tag that the DCS's watchdog looks at."""

    write: Positive | None = None
    """The seconds to which a watchdog that counts down is reset. Without it, the tag counts up."""


def address_or(table: type[Signal]) -> PlainValidator:
    """Return the validator of a key that takes a bare address, or else a table of some kind."""

    def validate(given: object, info: ValidationInfo) -> Address | Signal:
        if isinstance(given, dict | table):
            return table.model_validate(given, context=info.context)
        if isinstance(given, bool):
            raise ValueError("should be an address, not true or false. Name a tag, or remove it.")
        return _address(given, info)

    return PlainValidator(validate, json_schema_input_type=str | table)


Source = Annotated[Address | Signal, address_or(Signal)]
Beat = Annotated[Address | Heartbeat, address_or(Heartbeat)]
