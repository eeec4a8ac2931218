"""An I/O list: the addresses at which the simulator serves its values, as a real system would."""

import csv
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gateway.base.csvfile import Layout, Row, read_table
from gateway.base.errors import BadInputError, located, suggest
from gateway.base.outfile import replacing
from gateway.connections.site.node_id import NodeAddress
from gateway.connections.site.register_address import RegisterAddress
from gateway.connections.site.signal import Address
from gateway.connections.site.simulator_names import registers
from gateway.model import Plant


@dataclass(frozen=True)
class Entry:
    """One of the simulator's values at an address. It is scale * what is there + offset."""

    name: str
    address: Address
    scale: float = 1.0
    offset: float = 0.0

    def to_address(self, value: float) -> float:
        """Return what the address shows for one of the simulator's values."""
        return (value - self.offset) / self.scale

    def from_address(self, raw: float) -> float:
        """Return the simulator's value for what was written to the address."""
        return self.scale * raw + self.offset


def own_map(plant: Plant, *, as_dcs: bool) -> list[Entry]:
    """Return the simulator's own Modbus map."""
    return [Entry(*each) for each in registers(plant, as_dcs=as_dcs).items()]


def write_map(path: Path, entries: Sequence[Entry]) -> None:
    """Write the names and the addresses of a map that has no scales."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("name", "address"), *((e.name, e.address) for e in entries)])


def read_map(path: Path, plant: Plant, *, as_dcs: bool) -> list[Entry]:
    """Return the entries of a map. An address is a Modbus address or an OPC UA node id."""
    usual = registers(plant, as_dcs=as_dcs)
    only_as_dcs = registers(plant, as_dcs=True).keys() - usual.keys()
    rows = read_table(path, ("name", "address"), ("scale", "offset"), layout=Layout(dated=()))
    if not rows:
        raise BadInputError(f"{path}: it maps nothing. Add a row like {next(iter(usual))},0.")
    entries = []
    for row in rows:
        name = row.cells["name"].strip()
        with located(row.place):
            if name in only_as_dcs:
                raise BadInputError(
                    f"the simulator has {name} only as a DCS. Add --dcs, or simulator.dcs = true."
                )
            if name not in usual:
                raise BadInputError(f"the simulator has no value '{name}'. {suggest(name, usual)}")
            address = _address(row.cells["address"].strip(), usual[name])
        entries.append(Entry(name, address, *_scaling(row, usual[name])))
    for (_, one), (row, other) in itertools.combinations(zip(rows, entries, strict=True), 2):
        if _collide(one.address, other.address):
            raise BadInputError(
                f"{row.place}: {other.name} at {other.address} overlaps {one.name} at "
                f"{one.address}. Move one: a value of 32 bits takes two registers."
            )
    return entries


def _address(text: str, usual: RegisterAddress) -> Address:
    """Return the address in a cell. What it leaves out is as in the simulator's own map."""
    try:
        if "=" in text:
            return NodeAddress.parse(text)
        whole = f"{usual.table}:{text}" if text.isdecimal() else text
        return RegisterAddress.parse(whole, "uint16" if usual.type == "bool" else usual.type)
    except ValueError as error:
        raise BadInputError(str(error)) from None


def _scaling(row: Row, usual: RegisterAddress) -> tuple[float, float]:
    """Return a row's scale and offset. An empty cell changes nothing."""
    scale = row.number("scale") if row.cells.get("scale", "").strip() else 1.0
    offset = row.number("offset") if row.cells.get("offset", "").strip() else 0.0
    with located(row.place):
        if scale == 0:
            raise BadInputError("scale cannot be 0. The plant's value is scale * tag + offset.")
        if (scale, offset) != (1, 0) and usual.type != "float32":
            raise BadInputError("this value has no unit to convert. Leave scale and offset empty.")
    return scale, offset


def _collide(one: Address, other: Address) -> bool:
    if isinstance(one, RegisterAddress) and isinstance(other, RegisterAddress):
        return one.overlaps(other)
    return one == other
