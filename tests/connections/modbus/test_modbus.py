"""The link over Modbus, against a device that is written from the specification."""

import asyncio
import math
import re
import time
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.base.errors import LinkError, SwitchoverError
from gateway.connections.modbus.blocks import blocks_of
from gateway.connections.modbus.encoding import decode, encode
from gateway.connections.signals.link import SiteLink
from gateway.connections.site.register_address import FORMATS, TABLES, RegisterAddress
from gateway.connections.site.site import load_site
from gateway.model.reading import Command
from tests.support.header import guide_site
from tests.support.modbus import Device, float_words

QUICK_PULSE = {"[tags.pump]": "[tags.pump]\npulse = 0.001"}


@pytest.fixture
def device():
    """It has the addresses of the guide's PLC, and no logic."""
    with Device({}, ports=2) as device:
        flows = [word for value in (28, 12, 20) for word in float_words(value, "little")]
        device.put("input", 0, [*float_words(41.5, "little"), 5025, 192, *flows])
        device.put("input", 20, [*float_words(25, "little"), 3])
        device.put("input", 30, [1500, 3])
        device.put("input", 40, [0b10])
        device.put("holding", 0, [0])
        device.put("holding", 10, [*float_words(25, "little"), 3])
        device.put("holding", 20, [1500, 3])
        device.put("coil", 0, [False, False])
        device.put("discrete", 0, [False])
        yield device


def on_link(device, work, changes=(), servers=1):
    site = load_site(guide_site("modbus", device.endpoints[:servers], QUICK_PULSE | dict(changes)))

    async def run():
        async with SiteLink(site, writing=True) as link:
            await link.read()
            return await work(link, site.plant.inputs)

    return asyncio.run(run())


@pytest.mark.parametrize(
    ("kind", "value", "high_first"),
    [
        ("float32", -2.5, [0xC020, 0x0000]),
        ("float64", 1.0, [0x3FF0, 0, 0, 0]),
        ("int16", -2, [0xFFFE]),
        ("uint32", 0x12345678, [0x1234, 0x5678]),
        ("int32", -65536, [0xFFFF, 0x0000]),
    ],
)
def test_both_word_orders(kind, value, high_first):
    address = RegisterAddress("holding", 0, kind)
    for order, words in (("big", high_first), ("little", high_first[::-1])):
        assert encode(address, value, order) == words
        assert decode(address, words, order) == value


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(TABLES),
            st.integers(0, 300),
            st.sampled_from(sorted(FORMATS)),
            st.integers(1, 70),
        ),
        max_size=5,
    )
)
def test_reads_cover_each_value_whole_and_nothing_else(rows):
    addresses = set()
    for table, start, kind, count in rows:
        for _ in range(count):
            addresses.add(
                last := RegisterAddress(table, start, kind if table[0] in "hi" else "bool")
            )
            start = last.end
    mapped = {(each.table, place) for each in addresses for place in range(each.start, each.end)}
    blocks = blocks_of(addresses)
    assert {(b.table, place) for b in blocks for place in range(b.start, b.end)} == mapped
    assert {member for block in blocks for member in block.members} == addresses
    for block in blocks:
        assert block.end - block.start <= (125 if block.table[0] in "hi" else 2000)
        assert all(block.start <= each.start and each.end <= block.end for each in block.members)


def test_signals_are_read_in_blocks_and_written_in_their_own_types(device):
    async def work(link, limits):
        device.reads.clear()
        reading = await link.read()
        await link.write({"boiler": 2.5, "spare": 12.344}, limits)
        await link.command(Command.RELEASE, ["spare"])
        await link.beat(None)
        return reading

    reading = on_link(device, work)
    assert reading.states.tolist() == [41.5, 50.25]
    assert reading.disturbances.tolist() == [40, 20, 26]
    assert reading.readbacks.tolist() == reading.setpoints.tolist() == [25, 15, 0]
    assert [each for each in device.reads if each[0] == "input"] == [
        ("input", start, count) for start, count in ((0, 10), (20, 3), (30, 2), (40, 1))
    ]
    assert device.writes == [
        ("holding", 10, 0x0000, 0x4020),
        ("holding", 20, 1234),
        ("holding", 21, 1),
        ("holding", 0, 12),
    ]


def test_an_exception_or_a_status_spoils_only_its_own_value(device):
    async def work(link, limits):
        device.exceptions = {("input", 7): 4, ("input", 22): 3, ("holding", 20): 4}
        device.put("input", 3, [0])
        return await link.read(), await link.write({"boiler": 1, "spare": 1}, limits)

    reading, outcome = on_link(device, work)
    assert reading.faults == {
        "demand": "b is BadDeviceFailure",
        "level": "marked bad by its status",
        "boiler.permit": "BadOutOfRange",
        "spare": "BadDeviceFailure",
    }
    assert (reading.states[0], reading.disturbances[1]) == (41.5, 20)
    assert math.isnan(reading.states[1] + reading.disturbances[0])
    assert (reading.standing.denied, reading.standing.local) == ({"boiler"}, set())
    assert outcome == ({"boiler": 1}, {"spare": "BadDeviceFailure"})


def test_a_value_that_stands_still_is_stale_after_its_max_age(device):
    async def work(link, _):
        with mock.patch("gateway.connections.signals.freshness.time") as clock:
            clock.monotonic.return_value = time.monotonic() + 4000
            still = await link.read()
            device.put("input", 0, float_words(41, "little"))
            return still.faults, (await link.read()).faults

    changes = {'"input:0:float32"': '{ node = "input:0:float32", max_age = 600 }'}
    assert on_link(device, work, changes) == ({"pressure": "stale"}, {})


def test_a_closed_connection_is_made_again_and_a_mute_device_is_a_lost_link(device):
    async def work(link, _):
        device.hang_up()
        return await link.read()

    assert on_link(device, work).states[0] == 41.5
    device.is_mute = True
    with pytest.raises(LinkError, match=r"did not answer within 0\.05 s.*modbus\.unit"):
        on_link(device, work, {"timeout = 60": "timeout = 0.05"})


def test_a_write_that_is_lost_with_one_of_a_pair_is_not_sent_to_the_other(device):
    async def work(link, limits):
        device.loses_reply_to = ("holding", 20, 100)
        with pytest.raises(SwitchoverError):
            await link.write({"spare": 1}, limits)
        return link.endpoint, (await link.read()).troubles

    endpoint, troubles = on_link(device, work, servers=2)
    assert (endpoint, device.writes) == (device.endpoints[1], [("holding", 20, 100)])
    assert f"its partner, {endpoint}" in troubles[-1].text


@pytest.mark.parametrize("has_started", [True, False])
def test_a_pulse_whose_reply_is_lost_is_settled_by_the_read_back(device, has_started):
    async def work(link, limits):
        device.loses_reply_to = ("coil", 0, True)
        with pytest.raises(LinkError):
            await link.write({"pump": 1}, limits)
        device.put("discrete", 0, [has_started])
        reading = await link.read()
        assert reading.standing.pulsing == {"pump"}
        assert [each.subject for each in reading.troubles if each.text] == ["pulse of pump"]
        await link.command(Command.END_PULSE, ["pump"])
        assert device.get("coil", 0, 2) == [False, False]
        reading = await link.read()
        assert (reading.setpoints[2], reading.standing.pulsing) == (has_started, set())
        device.writes.clear()
        await link.write({"pump": 1}, limits)

    on_link(device, work)
    assert device.writes == ([] if has_started else [("coil", 0, True), ("coil", 0, False)])


def test_a_start_is_sent_once_and_a_stop_until_it_shows(device):
    async def work(link, limits):
        for wanted, running in ((1, 0), (1, 0), (1, 1), (1, 0), (0, 1), (0, 1), (0, 0)):
            device.put("discrete", 0, [running])
            await link.standing()
            await link.write({"pump": wanted}, limits)

    on_link(device, work)
    assert [start for _, start, value in device.writes if value] == [0, 1, 1]


def test_a_bit_is_written_with_the_rest_of_its_word_as_it_was(device):
    async def work(link, limits):
        await link.write({"pump": 1}, limits)

    device.put("holding", 30, [0x0F00])
    bits = {f'"coil:{n}"': f'{{ node = "holding:30:int16", bit = {15 - n} }}' for n in (0, 1)}
    on_link(device, work, bits)
    assert device.writes == [("holding", 30, 0x8F00), ("holding", 30, 0x0F00)]


@pytest.mark.parametrize(
    ("old", "new", "status", "message"),
    [
        ("input:8:", "input:9:", 2, "tags.gas: input:9:float32: the device has no such address"),
        ("bit = 1", "bit = 16", 2, "permit: input:40:uint16: a UInt16 has no bit 16. Count from 0"),
        ("in = [3]", 'in = ["RCAS"]', 2, "is never one of the values of in. List numbers"),
        ("take = 3", "take = -1", 2, "a UInt16 cannot hold take = -1. Give a value"),
        ("0.01\npermit", "0.001\npermit", 2, "Int16 cannot span 0 to 50. Check scale"),
        ("holding:0", "holding:1", 2, "modbus.heartbeat: holding:1:uint16: the device has no"),
        ("word_order", "unit = 7\nword_order", 1, "cannot reach unit 7.* Check modbus.unit"),
        ("a + b", "a / (b - 12)", 1, "tags.demand .without a finite result"),
        (", in = [3]", "", 0, "tags.boiler.permit is not Boolean and has no rule"),
        ("take = 3, release = 1", "take = 1, release = 3", 0, "boiler.request releases with 3"),
        ('int16", scale = 0.01, good', 'int16", good', 0, "tags.level reads 5025 in the model"),
        ('"input:8:float32"', '"input:8:int32"', 0, r"tags.gas reads 1.1\d*e.09 .* word order"),
        ("write = 12", "write = 3", 0, "modbus.heartbeat.write is 3 s.* Give at least 6"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_check_names_what_does_not_fit_the_device(device, lempc, old, new, status, message):
    site = guide_site("modbus", device.endpoints[:1], {old: new})
    assert re.search(message, lempc("check", site, "--listen", 0, status=status).err)
