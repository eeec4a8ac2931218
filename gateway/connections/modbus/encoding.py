"""Values as Modbus carries them: single bits, or one to four registers of 16 bits."""

import struct
from collections.abc import Sequence

from asyncua import ua

from gateway.connections.site.register_address import FORMATS, RegisterAddress

KINDS = {
    "bool": ua.VariantType.Boolean,
    "uint16": ua.VariantType.UInt16,
    "int16": ua.VariantType.Int16,
    "uint32": ua.VariantType.UInt32,
    "int32": ua.VariantType.Int32,
    "float32": ua.VariantType.Float,
    "uint64": ua.VariantType.UInt64,
    "int64": ua.VariantType.Int64,
    "float64": ua.VariantType.Double,
}
"""By the type of an address, the OPC UA type that holds the same values."""


def decode(address: RegisterAddress, words: Sequence[int], word_order: str = "big") -> float:
    """Return the value that an address's registers hold, or its bit as true or false."""
    if address.type == "bool":
        return bool(words[0])
    high_first = words if word_order == "big" else words[::-1]
    [value] = struct.unpack(
        f">{FORMATS[address.type]}", struct.pack(f">{len(words)}H", *high_first)
    )
    return value


def encode(address: RegisterAddress, value: float, word_order: str = "big") -> list[int]:
    """Return the registers, or the one bit, for a value that the address's type can hold."""
    if address.type == "bool":
        return [bool(value)]
    packed = struct.pack(f">{FORMATS[address.type]}", value)
    high_first = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return high_first if word_order == "big" else high_first[::-1]
