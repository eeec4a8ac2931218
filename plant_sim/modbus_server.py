"""The simulator's values over Modbus TCP. They are its OPC UA nodes, seen another way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

import numpy as np
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from gateway.base.errors import GatewayError
from gateway.connections.modbus.encoding import KINDS, decode, encode
from gateway.connections.opcua.numbers import INTEGER_RANGES, number_of
from gateway.connections.opcua.serving import with_port
from gateway.connections.site.register_address import BIT_TABLES, TABLES, RegisterAddress
from plant_sim.address_space import AddressSpace
from plant_sim.io_map import Entry

ANY_LOCAL_PORT = "tcp://127.0.0.1:0"

_TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}
"""By function code. All others are about the holding registers."""
_ONLY_WRITING = (5, 6, 15, 16)
_WORD = 16
_FLOAT_MAX = float(np.finfo(np.float32).max)

_Member = tuple[RegisterAddress, Entry]


@dataclass(frozen=True)
class ModbusService:
    """Where and how the simulator serves Modbus."""

    endpoint: str
    unit: int = 1
    word_order: str = "big"


class ModbusServer:
    """Answers for the addresses of a map, and with exception 2 for any others."""

    def __init__(
        self, service: ModbusService, entries: Sequence[Entry], nodes: AddressSpace
    ) -> None:
        self._service = service
        self._nodes = nodes
        self._members: dict[str, dict[int, _Member]] = {table: {} for table in TABLES}
        """By table, and then by each register or bit that a value takes."""
        for entry in entries:
            if isinstance(address := entry.address, RegisterAddress):
                places = range(address.start, address.end)
                self._members[address.table] |= dict.fromkeys(places, (address, entry))

    async def open(self, endpoint: str) -> str:
        """Start to listen, and return the endpoint with the port that it got."""
        coils, discretes, holdings, inputs = map(self._storage, TABLES)
        tables = coils, discretes, holdings, inputs
        device = SimDevice(self._service.unit, tables, action=self._answer)
        url = urlsplit(endpoint)
        self._server = ModbusTcpServer(device, address=(url.hostname or "", url.port or 0))
        if not await self._server.listen():
            raise GatewayError(
                f"Cannot listen on {endpoint}: the port is in use or needs privileges, or that is "
                "not this machine's address. Choose another, like tcp://127.0.0.1:5020."
            )
        [listener, *_] = self._server.transport.sockets  # type: ignore[attr-defined]
        return with_port(endpoint, listener.getsockname()[1])

    async def close(self) -> None:
        await self._server.shutdown()

    def _storage(self, table: str) -> list[SimData]:
        """Return room for a table from address 0, which `_answer` fills for each request."""
        size = max(self._members[table], default=0) + 1
        if table in BIT_TABLES:
            return [SimData(0, values=[False] * size, datatype=DataType.BITS)]
        return [SimData(0, count=size, datatype=DataType.REGISTERS)]

    async def _answer(
        self,
        function: int,
        _first: int,
        start: int,
        count: int,
        words: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        """Take a write, or put the present values into a table's `words` for a read."""
        table = _TABLES.get(function, "holding")
        members = self._members[table]
        if written:
            return await self._take(members, start, written)
        if function in _ONLY_WRITING:
            return None
        is_bits = table in BIT_TABLES
        # For bits, pymodbus gives the count in whole words, so only the first is surely asked for.
        places = range(start, start + count * (_WORD if is_bits else 1))
        if any(place not in members for place in (places[:1] if is_bits else places)):
            return ExcCodes.ILLEGAL_ADDRESS
        for address, entry in {members[place] for place in places if place in members}:
            shown = self._shown(address, entry)
            if shown is None:
                return ExcCodes.DEVICE_FAILURE
            if is_bits:
                word, bit = divmod(address.start, _WORD)
                words[word] = words[word] & ~(1 << bit) | shown[0] << bit
            else:
                words[address.start : address.end] = shown
        return None

    def _shown(self, address: RegisterAddress, entry: Entry) -> list[int] | None:
        """Return a value's registers. A bad one is NaN, or None if its type has no such value."""
        value = entry.to_address(number_of(self._nodes.read(entry.name)))
        kind = KINDS[address.type]
        if math.isnan(value) and "float" not in address.type:
            return None
        if kind in INTEGER_RANGES:
            least, most = INTEGER_RANGES[kind]
            value = min(max(round(value), least), most)
        elif address.type == "float32":
            value = float(np.clip(value, -_FLOAT_MAX, _FLOAT_MAX))
        return encode(address, value, self._service.word_order)

    async def _take(
        self, members: dict[int, _Member], start: int, words: Sequence[int]
    ) -> ExcCodes | None:
        """Write whole values to their nodes. A request with anything else in it changes nothing."""
        end = start + len(words)
        if any(place not in members for place in range(start, end)):
            return ExcCodes.ILLEGAL_ADDRESS
        touched = dict.fromkeys(members[place] for place in range(start, end))
        for address, entry in touched:
            is_whole = start <= address.start and address.end <= end
            if not (is_whole and self._nodes.is_writable(entry.name)):
                return ExcCodes.ILLEGAL_ADDRESS
        for address, entry in touched:
            own = words[address.start - start : address.end - start]
            raw = decode(address, own, self._service.word_order)
            await self._nodes.write(entry.name, entry.from_address(raw))
        return None
