"""Numbers between the model and a tag of any numeric type."""

import math
from datetime import UTC, datetime

import numpy as np
from asyncua import ua

from gateway.connections.site.tag import Tag

_Type = ua.VariantType
INTEGER_RANGES = {
    _Type.SByte: (-(2**7), 2**7 - 1),
    _Type.Byte: (0, 2**8 - 1),
    _Type.Int16: (-(2**15), 2**15 - 1),
    _Type.UInt16: (0, 2**16 - 1),
    _Type.Int32: (-(2**31), 2**31 - 1),
    _Type.UInt32: (0, 2**32 - 1),
    _Type.Int64: (-(2**63), 2**63 - 1),
    _Type.UInt64: (0, 2**64 - 1),
}
NUMERIC = (*INTEGER_RANGES, _Type.Float, _Type.Double)
_FLOAT_MAX = float(np.finfo(np.float32).max)


def status_name(status: ua.StatusCode) -> str:
    """The low 16 bits are flags, with which asyncua would not know the code."""
    return str(ua.StatusCode(status.value & 0xFFFF0000).name)


def fault_of(data: ua.DataValue) -> str:
    """Why a value is not a good number, or nothing. Uncertain is not good."""
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return status_name(data.StatusCode)
    value = data.Value.Value if data.Value else None
    if not isinstance(value, int | float | datetime):
        return "no value" if value is None else f"not a number but {type(value).__name__}"
    return "not finite" if isinstance(value, float) and not math.isfinite(value) else ""


def number_of(data: ua.DataValue) -> float:
    """NaN unless the value is good. An instant is seconds since 1970."""
    if fault_of(data) or data.Value is None:
        return math.nan
    value = data.Value.Value
    return seconds_of(value) if isinstance(value, datetime) else float(value)


def seconds_of(instant: datetime) -> float:
    return (instant if instant.tzinfo else instant.replace(tzinfo=UTC)).timestamp()


def to_model(tag: Tag, raw: float) -> float:
    return tag.scale * raw + tag.offset


def to_tag(
    tag: Tag, kind: ua.VariantType, value: float, lower: float, upper: float
) -> float | None:
    """The nearest number that the type holds and that is within the limits; None if none is near.

    Rounding to a Float or an integer could otherwise carry a value on its limit just past it.
    """
    exact = (value - tag.offset) / tag.scale
    if not abs(exact) <= _FLOAT_MAX:
        return None
    nearby: list[float]
    if kind is _Type.Boolean:
        nearby = [exact > 0.5]
    elif kind in INTEGER_RANGES:
        least, most = INTEGER_RANGES[kind]
        nearby = [n for n in range(round(exact) - 1, round(exact) + 2) if least <= n <= most]
    else:
        nearest = np.float32(exact) if kind is _Type.Float else np.float64(exact)
        nearby = [
            float(nearest),
            *(float(np.nextafter(nearest, side)) for side in (-math.inf, math.inf)),
        ]
    allowed = [raw for raw in nearby if lower <= to_model(tag, raw) <= upper]
    return min(allowed, key=lambda raw: abs(raw - exact), default=None)
