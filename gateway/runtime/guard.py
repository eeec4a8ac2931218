"""The last check before a write. It trusts nothing upstream."""

import math
from collections.abc import Collection

from gateway.model.arrays import Array
from gateway.model.variables import Variables


def safe_setpoints(inputs: Array, limits: Variables, out: Collection[str]) -> dict[str, float]:
    """Only values that are finite, within the limits, and for an actuator in service."""
    rows = zip(limits.names, inputs.tolist(), limits.lower, limits.upper, strict=True)
    return {
        name: float(min(max(value, lower), upper))
        for name, value, lower, upper in rows
        if name not in out and math.isfinite(value)
    }
