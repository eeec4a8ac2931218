"""A user's own site file in a scenario, and the other commands over Modbus."""

import asyncio
from pathlib import Path

import numpy as np
import pytest

from gateway.assembly.step_test import live_step_test
from gateway.base.errors import BadInputError
from gateway.connections.site.site import load_site
from gateway.control.identification.pattern import Plan
from gateway.model import load_plant
from gateway.simulation.bench.scenario import scenario_from
from plant_sim.hardware import Hardware, load_bindings
from plant_sim.process import Process
from tests.support.header import AUTO, PLANT, RCAS, Plc, guide_site
from tests.support.modbus import Device, float_words
from tests.support.plants import write_site
from tests.support.processes import free_port

IO_LIST = """name,address,scale
level.PV,ns=4;s=LT1,0.01
outlet.PV,ns=4;s=FT1,
price.PV,nsu=urn:example:market;i=7,
pump.SP,ns=4;s=P1.RSP,0.06
pump.PV,ns=4;s=P1.PV,0.06
pump.Mode,ns=4;s=P1.MODE,
pump.Target,ns=4;s=P1.TGT,
valve.SP,ns=4;s=V1.RSP,
valve.PV,ns=4;s=V1.PV,
valve.Mode,ns=4;s=V1.MODE,
valve.Target,ns=4;s=V1.TGT,
Gateway.Watchdog,ns=4;s=WDT,
"""
LOOP = """
node = "ns=4;s={0}.RSP"
readback = "ns=4;s={0}.PV"
permit = {{ node = "ns=4;s={0}.MODE", in = [3] }}
request = {{ node = "ns=4;s={0}.TGT", take = 3, release = 1 }}
track = true
"""
SITE = """
database = "sqlite:///production.db"
[opcua]
endpoint = "opc.tcp://127.0.0.1:{port}"
heartbeat = {{ node = "ns=4;s=WDT", write = 2 }}
username = "apc"
password_env = "NOT_SET"
[tags]
level = {{ node = "ns=4;s=LT1", scale = {scale} }}
outlet = "ns=4;s=FT1"
price = "nsu=urn:example:market;i=7"
[tags.pump]
scale = 0.06{pump}
[tags.valve]{valve}
"""


@pytest.mark.long
def test_a_wrong_scale_in_the_site_file_fails_the_scenario_that_the_right_one_passes(lempc_bench):
    Path("io.csv").write_text(IO_LIST)
    scenario = {"site": "site.toml", "duration": 6, "simulator": {"map": "io.csv", "dcs": True}}
    scenario["expect"] = [{"within_limits": True}, {"authority": "control"}, {"safe_writes": True}]
    failures = []
    for scale in (0.01, 0.001):
        loops = {"pump": LOOP.format("P1"), "valve": LOOP.format("V1")}
        write_site(extra=SITE.format(port=free_port(), scale=scale, **loops))
        failures.append(lempc_bench.run(scenario).failures)
    assert failures[0] == []
    assert failures[1][0].startswith("Not so")
    assert not Path("production.db").exists()


@pytest.mark.long
def test_a_scenario_runs_through_a_plc_with_its_own_logic(lempc_bench):
    """The PLC scans on each request, so no time need pass for it to settle."""
    plant_endpoint = f"tcp://127.0.0.1:{free_port()}"
    guide_site("modbus", [f"tcp://127.0.0.1:{free_port()}"])
    scenario = {"site": "site.toml", "duration": 12, "simulator": {"modbus": plant_endpoint}}
    scenario["expect"] = [{"within_limits": True}, {"value": "boiler", "over": 30, "when": "once"}]
    with Plc(plant_endpoint) as plc:
        lempc_bench.run(scenario, plc={"endpoint": plc.endpoints[0], "settle": 1e-3}).check()
    modes = [each["value"] for each in plc.state["writes"] if each["what"] == "MODE_TGT"]
    assert modes == [RCAS, RCAS, AUTO, AUTO]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plc": {"endpoint": "tcp://127.0.0.1:1"}}, "plc: it must know where the plant is"),
        ({"simulator": {"modbus": "tcp://0.0.0.0:1"}}, "open to the network.*allow_insecure"),
        ({"simulator": {"map": "io.csv"}}, "simulator.map: io.csv"),
        ({"site": "nowhere.toml"}, "site: nowhere.toml"),
    ],
)
def test_a_mistake_in_the_wiring_is_named(keys, message):
    with pytest.raises(BadInputError, match=message):
        scenario_from({"site": "reactor", "duration": 1} | keys)


@pytest.mark.long
def test_a_step_test_over_modbus_takes_and_releases_only_the_loop_that_it_moves(lempc_bench):
    served = {"plant": str(PLANT), "duration": 99, "simulator": {"modbus": "tcp://127.0.0.1:0"}}
    plant = lempc_bench.serve(served)

    async def run(site):
        async with live_step_test(site, Plan.of(site.plant, ["spare"], 0.02, 0.5)) as test:
            for _ in range(2):
                await test.step(np.array([0, 1, 0]))
            await test.run(lambda _: None)

    with Plc(plant.modbus_endpoint, plant.step) as plc:
        path = guide_site("modbus", plc.endpoints)
        text = PLANT.read_text().replace("period = 2", "period = 0.05")
        Path("header.toml").write_text(text.replace("max_rate = 3, ", ""))
        asyncio.run(run(load_site(path)))
    writes = [
        (w["owner"], w["what"], w["value"]) for w in plc.state["writes"] if w["what"] != "WDT"
    ]
    assert {owner for owner, *_ in writes} == {"spare"}
    assert writes[:3] == [("spare", "RSP", 15), ("spare", "MODE_TGT", RCAS), ("spare", "RSP", 16)]
    assert writes[-2:] == [("spare", "RSP", 15), ("spare", "MODE_TGT", AUTO)]


def test_a_device_on_modbus_is_bound_into_the_simulator():
    async def exchange(process):
        async with Hardware(load_bindings(Path("bind.toml"), process.plant), process) as hardware:
            return hardware.readings

    with Device({("holding", 0): 0}) as device:
        device.put("input", 4, float_words(40))
        Path("bind.toml").write_text(
            f'[modbus]\nendpoint = "{device.endpoints[0]}"\ntimeout = 60\n[tags]\n'
            'heater = { node = "holding:0", readback = "input:4:float32", scale = 0.25 }'
        )
        process = Process(load_plant("reactor"))
        assert asyncio.run(exchange(process)) == {"heater": 10}
    assert device.writes == [("holding", 0, 41)], "10.25 is the heater's first command"
