"""One connection to a Modbus device, kept alive. An exception in a response is a bad status."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from urllib.parse import urlsplit

from asyncua import ua
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPdu, PDUexception

from gateway.base.errors import LinkError
from gateway.connections.channel import LONGEST_SILENCE, Engineering, Found
from gateway.connections.modbus.blocks import Block, blocks_of
from gateway.connections.modbus.encoding import KINDS, decode, encode
from gateway.connections.site.register_address import BIT_TABLES, WRITABLE_TABLES, RegisterAddress
from gateway.connections.site.signal import Signal
from gateway.connections.site.site_file import Modbus

_CODES = ua.StatusCodes
_STATUSES = {
    1: _CODES.BadNotSupported,
    2: _CODES.BadNodeIdUnknown,
    3: _CODES.BadOutOfRange,
    5: _CODES.BadResourceUnavailable,
    6: _CODES.BadResourceUnavailable,
    10: _CODES.BadNoCommunication,
    11: _CODES.BadNoCommunication,
}
"""By Modbus exception code, the status that stands for it. Any other is BadDeviceFailure."""
_OF_THE_WHOLE_DEVICE = (_CODES.BadResourceUnavailable, _CODES.BadNoCommunication)
"""With these, no value of a block would fare any better if it were read alone."""
_PROBLEMS = {
    _CODES.BadNotSupported: "the device does not serve that table (exception 1). Name another.",
    _CODES.BadNodeIdUnknown: "the device has no such address (exception 2). Check the table and "
    "the type, and count from 0: a manual's 40001 is holding:0.",
}


class ModbusSession:
    """The `Channel` of a site that has a `[modbus]` table."""

    vitals: Sequence[RegisterAddress] = ()
    expiries = ()

    def __init__(self, settings: Modbus) -> None:
        self._settings = settings
        self.ended = asyncio.Event()
        url = urlsplit(settings.endpoint)
        # It must neither send a write again, nor reconnect unseen: `Connection` does that.
        self._client = AsyncModbusTcpClient(
            url.hostname or "",
            port=url.port or 0,
            timeout=settings.timeout,
            retries=0,
            reconnect_delay=0,
            trace_connect=self._note_connection,
        )
        self._calling = asyncio.Lock()
        self._keeping_alive: asyncio.Task[None] | None = None
        self._last_block: Block | None = None

    async def open(self) -> None:
        if not await self._client.connect():
            raise LinkError(
                f"Cannot connect to {self._settings.endpoint}. "
                "Check that the device is running and has a free connection, and modbus.endpoint."
            )
        self._keeping_alive = asyncio.create_task(self._keep_alive())

    async def close(self) -> None:
        self.ended.set()
        if self._keeping_alive:
            self._keeping_alive.cancel()
        self._client.close()

    async def find(self, signals: Sequence[Signal]) -> list[Found]:
        """Read each address. Its type is the site file's, since Modbus knows none."""
        nodes = [signal.node for signal in signals if isinstance(signal.node, RegisterAddress)]
        return [
            Found(
                node,
                KINDS[node.type],
                node.table in WRITABLE_TABLES,
                data,
                _PROBLEMS.get(data.StatusCode.value, ""),
            )
            for node, data in zip(nodes, await self.read(nodes), strict=True)
        ]

    async def engineering(self, nodes: Sequence[RegisterAddress]) -> list[Engineering]:
        return [Engineering()] * len(nodes)

    async def read(self, nodes: Sequence[RegisterAddress]) -> list[ua.DataValue]:
        """Read in blocks. If all of them are out of a bridge's reach, the link counts as lost."""
        values: dict[RegisterAddress, ua.DataValue] = {}
        for block in blocks_of(nodes):
            values |= await self._read_block(block)
        if {data.StatusCode.value for data in values.values()} == {_CODES.BadNoCommunication}:
            raise LinkError(
                f"{self._settings.endpoint} cannot reach unit {self._settings.unit} (exception 10 "
                "or 11). Check modbus.unit, and the device behind that endpoint."
            )
        return [values[node] for node in nodes]

    async def write(
        self, values: Sequence[tuple[RegisterAddress, ua.Variant]]
    ) -> list[ua.StatusCode]:
        """Write each value in a request of its own, so that a refusal has one cause."""
        return [_status(await self._write_one(*each)) for each in values]

    def vouch(self, vitals: Sequence[ua.DataValue]) -> ua.DataValue:
        """Return no time. A Modbus device has no clock and no word on its health."""
        return ua.DataValue()

    async def _write_one(self, node: RegisterAddress, variant: ua.Variant) -> ModbusPdu:
        words = encode(node, variant.Value, self._settings.word_order)
        if node.table == "coil":
            return await self._call(self._client.write_coil, node.start, value=bool(words[0]))
        if len(words) == 1:
            return await self._call(self._client.write_register, node.start, value=words[0])
        return await self._call(self._client.write_registers, node.start, values=words)

    async def _read_block(self, block: Block) -> dict[RegisterAddress, ua.DataValue]:
        """Read a block. If it is refused, each value is read alone, so that one spoils no other."""
        client = self._client
        reader = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }[block.table]
        self._last_block = block
        response = await self._call(reader, block.start, count=block.end - block.start)
        status = _status(response)
        if status.is_good():
            words = response.bits if block.table in BIT_TABLES else response.registers
            if len(words) >= block.end - block.start:
                return {each: self._value(each, words, block.start) for each in block.members}
            status = ua.StatusCode(_CODES.BadDecodingError)
        if len(block.members) == 1 or status.value in _OF_THE_WHOLE_DEVICE:
            return dict.fromkeys(block.members, ua.DataValue(None, status))
        values: dict[RegisterAddress, ua.DataValue] = {}
        for member in block.members:
            values |= await self._read_block(Block((member,)))
        return values

    def _value(self, node: RegisterAddress, words: Sequence[int], first: int) -> ua.DataValue:
        own = words[node.start - first : node.end - first]
        value = decode(node, own, self._settings.word_order)
        return ua.DataValue(ua.Variant(value, KINDS[node.type]))

    async def _call(
        self, function: Callable[..., Awaitable[ModbusPdu]], address: int, **arguments: object
    ) -> ModbusPdu:
        """Make one request, and give it up as soon as the connection is known to be lost."""
        settings = self._settings
        async with self._calling:
            if not self.ended.is_set():
                call = asyncio.ensure_future(
                    function(address, device_id=settings.unit, **arguments)
                )
                loss = asyncio.create_task(self.ended.wait())
                try:
                    await asyncio.wait([call, loss], return_when=asyncio.FIRST_COMPLETED)
                finally:
                    call.cancel()
                    loss.cancel()
                if call.done():
                    try:
                        return call.result()
                    except (ModbusException, OSError) as error:
                        raise LinkError(
                            f"{settings.endpoint} did not answer within {settings.timeout:g} s. "
                            f"If it never does, check modbus.unit, which is {settings.unit}."
                        ) from error
        raise LinkError(f"The link to {settings.endpoint} failed: the connection was closed.")

    async def _keep_alive(self) -> None:
        """Repeat a read now and then. Devices close idle connections, and a dead one must show."""
        with contextlib.suppress(LinkError):
            while True:
                await asyncio.sleep(LONGEST_SILENCE)
                if self._last_block:
                    await self._read_block(self._last_block)
        self.ended.set()

    def _note_connection(self, is_connected: bool) -> None:
        if not is_connected:
            self.ended.set()


def _status(response: ModbusPdu) -> ua.StatusCode:
    if not isinstance(response, PDUexception):
        return ua.StatusCode()
    return ua.StatusCode(_STATUSES.get(response.exception_code, _CODES.BadDeviceFailure))
