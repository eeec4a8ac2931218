"""The part of a value that a signal means: an array's element, a bit, or a rule's answer."""

import math
from collections.abc import Sequence
from dataclasses import replace

from asyncua import ua

from gateway.connections.opcua.numbers import INTEGER_RANGES
from gateway.connections.site.signal import Scalar, Signal

TEXTS = (ua.VariantType.String, ua.VariantType.LocalizedText)


def selected(signal: Signal, data: ua.DataValue) -> ua.DataValue:
    """Return the signal's part of a value, with that value's status and timestamps."""
    data = element_of(signal, data)
    value = plain(data)
    if value is None or not signal.is_truth:
        return data
    if isinstance(value, float) and not math.isfinite(value):
        return data
    if signal.bit is not None:
        if not isinstance(value, int):
            return _failed(data, ua.StatusCodes.BadTypeMismatch)
        value = bool(value >> signal.bit & 1)
    if signal.among is not None:
        value = is_among(value, signal.among)
    return replace(data, Value=ua.Variant(value, ua.VariantType.Boolean))


def element_of(signal: Signal, data: ua.DataValue) -> ua.DataValue:
    """Return the signal's element of an array, or the whole value if it names none."""
    values = plain(data)
    if signal.index is None or values is None:
        return data
    if not isinstance(values, list) or signal.index >= len(values):
        return _failed(data, ua.StatusCodes.BadIndexRangeNoData)
    return replace(data, Value=ua.Variant(values[signal.index], data.Value.VariantType))


def plain(data: ua.DataValue) -> object:
    """Return a value as Python's own, whatever its status. It is None if there is none."""
    value = data.Value.Value if data.Value else None
    return value.Text if isinstance(value, ua.LocalizedText) else value


def is_among(value: object, members: Sequence[Scalar]) -> bool:
    """Return whether a value is one of some. Texts match in any case, and with any padding."""

    def folded(each: object) -> object:
        return each.strip().casefold() if isinstance(each, str) else each

    return folded(value) in map(folded, members)


def width_of(kind: ua.VariantType) -> int:
    """Return the number of bits in a type of whole number."""
    least, most = INTEGER_RANGES[kind]
    return (most - least).bit_length()


def with_bit(word: int, kind: ua.VariantType, bit: int, is_set: bool) -> int:
    """Return a whole number of some type with one bit changed, which may be its sign."""
    changed = word | 1 << bit if is_set else word & ~(1 << bit)
    least = INTEGER_RANGES[kind][0]
    return (changed - least) % 2 ** width_of(kind) + least


def _failed(data: ua.DataValue, status: int) -> ua.DataValue:
    return ua.DataValue(None, ua.StatusCode(status), data.SourceTimestamp)
