"""The keys of signals and of Modbus, and what a mistake in them is told."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from gateway.base.errors import BadInputError
from gateway.connections.site.schemas import site_schema
from gateway.connections.site.site import load_site
from tests.support.header import guide_site

ENDPOINTS = {
    "opcua": ["opc.tcp://127.0.0.1:1", "opc.tcp://127.0.0.1:2"],
    "modbus": ["tcp://127.0.0.1:1", "tcp://127.0.0.1:2"],
}
STOP, RUNNING = 'stop = "ns=2;s=P201.STOP"', 'readback = "ns=2;s=P201.RUNNING"'


def site(protocol, changes=()):
    return load_site(guide_site(protocol, ENDPOINTS[protocol], changes))


@pytest.mark.parametrize(
    ("protocol", "old", "new", "message"),
    [
        ("opcua", "a + b", "a + c", "tags.demand: value uses 'c', which is not in of. Choose from"),
        ("opcua", "a + b", "a +", "tags.demand.value: expected a number.* at character 4"),
        ("opcua", "a + b", "2 * a", "tags.demand: of has 'b', which value does not use. Use it"),
        ("opcua", "ns=2;s=FI301B.PV", "FI301B", "tags.demand.of.b: .*not a node id. Write it like"),
        (
            "opcua",
            "index = 1",
            "index = -1",
            "tags.gas.index: should be greater than or equal to 0",
        ),
        ("opcua", "bit = 1", "bits = 1", "tags.pump.permit.bits: unknown key. Did you mean 'bit'"),
        ("opcua", "in = [192]", "in = []", "tags.level.good.in: is empty.* List the values"),
        ("opcua", "oil = 26", "oil = true", "tags.oil.value: should be a number"),
        ("opcua", "oil = 26", "oil = nan", "tags.oil.value: should be a number"),
        ("opcua", '"ns=2;s=PI100.PV"', "40", "tags.pressure: only a disturbance can be a constant"),
        ("opcua", STOP, "", "tags.pump: start and stop go together.* Give both"),
        ("opcua", RUNNING, "", "tags.pump: track, start and stop need a readback"),
        ("opcua", "P201.STOP", "P201.START", "tags.pump.stop: tags.pump.start is written to the"),
        ("opcua", "take = 3", "take = 1", "tags.boiler.request: take and release are the same"),
        ("opcua", "take = 3, ", "", "tags.boiler.request.take: is missing. Add it"),
        ("opcua", "take = 3", "in = [3], take = 3", "request: it is written.* Remove in"),
        ("opcua", "permit = {", "enabled = {", "tags.boiler: request and track need a permit"),
        ("opcua", "ns=2;s=PI100.PV", "input:0", r"pressure.node: .*Put \[modbus\] in place of"),
        ("opcua", "127.0.0.1:2", "127.0.0.1:1", "opcua.endpoint: should list each server"),
        (
            "opcua",
            '"opc.tcp://127.0.0.1:2',
            '"127.0.0.1',
            "opcua.endpoint: .*not an OPC UA endpoint",
        ),
        ("modbus", "[policy]", "[opcua]\n[policy]", r"takes the place of \[opcua\]. Remove one"),
        ("modbus", "tcp://", "http://", "modbus.endpoint: .*Write it like tcp://"),
        ("modbus", "input:0:float32", "30001", "pressure.node: .*a manual's 30001 is input:0"),
        ("modbus", "input:0:float32", "ns=2;s=P", "pressure.node: .*not a Modbus address. Write"),
        ("modbus", "input:0:", "inputs:0:", "no table 'inputs'. Did you mean 'input'"),
        ("modbus", "input:0:float32", "input:0:real", "'real' is no type.* Choose from: uint16"),
        ("modbus", "input:0:", "input:65535:", "goes past the last address, 65535. Count from 0"),
        ("modbus", "coil:0", "coil:0:int16", "tags.pump.start: a coil is one bit.* Write coil:0"),
        ("modbus", "input:6:", "input:5:", "of.b: input:5:float32 overlaps input:4:float32 of"),
        ("modbus", "holding:12", "holding:11", "boiler.request: holding:11:uint16 overlaps"),
        (
            "modbus",
            "holding:10:",
            "input:10:",
            "tags.boiler: .*read-only. Name a coil or a holding",
        ),
        ("modbus", "bit = 1", "index = 1", "tags.pump.permit: Modbus has no arrays. Remove index"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_gets_its_key_its_cause_and_its_remedy(protocol, old, new, message):
    with pytest.raises(BadInputError, match=f"^site.toml: .*{message}"):
        site(protocol, {old: new})


def test_two_actuators_cannot_be_bits_of_one_word():
    bits = {f'"coil:{bit}"': f'{{ node = "holding:30", bit = {bit} }}' for bit in (0, 1)}
    assert site("modbus", bits).setpoint_nodes["pump"] == "holding:30 bit 0"
    shared = {'"holding:21", take = 3, release = 1': '"holding:30", bit = 2, take = 1'}
    with pytest.raises(BadInputError, match="would reach an isolated actuator"):
        site("modbus", bits | shared)


def test_an_isolation_knows_an_address_however_it_is_spelt_and_on_either_server():
    before = site("modbus")
    node, device = before.setpoint_nodes["boiler"], before.device
    swapped = {json.dumps(ENDPOINTS["modbus"]): json.dumps(ENDPOINTS["modbus"][::-1])}
    assert site("modbus", swapped | {"holding:10:float32": " Holding : 010 : int32"}).writes_to(
        device, node
    )
    assert not site("modbus", {"word_order": "unit = 2\nword_order"}).writes_to(device, node)


@pytest.mark.parametrize("protocol", ENDPOINTS)
def test_the_editors_schema_takes_the_guides_files(protocol):
    site(protocol)
    data = tomllib.loads(Path("site.toml").read_text())
    assert list(Draft202012Validator(site_schema()).iter_errors(data)) == []
