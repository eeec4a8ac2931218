"""Writes to signals: a whole value, an array's element, or one bit of a word."""

from collections.abc import Sequence

from asyncua import ua

from gateway.connections.channel import Element, Handle
from gateway.connections.opcua.numbers import INTEGER_RANGES, fault_of, status_name
from gateway.connections.signals.connection import Connection
from gateway.connections.signals.points import Point
from gateway.connections.signals.selection import element_of, plain, with_bit
from gateway.connections.site.signal import Scalar


async def write_points(connection: Connection, values: Sequence[tuple[Point, Scalar]]) -> list[str]:
    """Write each point once. Return why each write was refused, or an empty text if it was not.

    Raises `LinkError` if there is no answer. Any of the writes may then have been made.
    """
    whole = [(point, value) for point, value in values if point.signal.bit is None]
    statuses = await connection.write([_addressed(point, value) for point, value in whole])
    refusals = {point: _refusal(status) for (point, _), status in zip(whole, statuses, strict=True)}
    for point, value in values:
        if point.signal.bit is not None:
            refusals[point] = await _write_bit(connection, point, point.signal.bit, bool(value))
    return [refusals[point] for point, _ in values]


async def _write_bit(connection: Connection, point: Point, bit: int, is_set: bool) -> str:
    """Write a word with one bit changed, and the others as they were read just before."""
    [data] = await connection.read([point.node])
    data = element_of(point.signal, data)
    word = plain(data)
    if fault_of(data) or not isinstance(word, int):
        return f"the rest of its word is {fault_of(data) or 'not a whole number'}"
    [status] = await connection.write([_addressed(point, with_bit(word, point.kind, bit, is_set))])
    return _refusal(status)


def _addressed(point: Point, value: Scalar) -> tuple[Handle, ua.Variant]:
    """Return where to write, and the value in the type that is kept there."""
    if point.kind is ua.VariantType.Boolean:
        value = bool(value)
    elif not isinstance(value, str):
        value = int(value) if point.kind in INTEGER_RANGES else float(value)
    if point.signal.index is None:
        return point.node, ua.Variant(value, point.kind)
    return Element(point.node, point.signal.index), ua.Variant([value], point.kind)


def _refusal(status: ua.StatusCode) -> str:
    return "" if status.is_good() else status_name(status)
