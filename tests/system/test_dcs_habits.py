"""The commissioning guide's two site files, against a DCS on node-opcua and against a PLC."""

import asyncio
import contextlib
import time

import pytest

from gateway.assembly.live import live_gateway
from gateway.connections.site.site import load_site
from gateway.connections.store.database import Database
from gateway.maintenance.booking.crew import Crew
from gateway.model import Outage
from tests.support.header import AUTO, MAN, PLANT, RCAS, NodeDcs, Plc, guide_site

PERIOD, RANGE = 2, 50


@pytest.fixture(params=["node-opcua", "modbus"])
def system(request):
    with contextlib.ExitStack() as stack:
        if request.param == "node-opcua":
            yield stack.enter_context(NodeDcs(request.getfixturevalue("node_server")))
            return
        scenario = {
            "plant": str(PLANT),
            "duration": 1e4,
            "simulator": {"modbus": "tcp://127.0.0.1:0"},
        }
        plant = request.getfixturevalue("lempc_bench").serve(scenario)
        yield stack.enter_context(Plc(plant.modbus_endpoint, plant.step))


class ControlRoom:
    """The gateway and the plant take turns."""

    def __init__(self, system):
        self.system, self.origin, self.state = system, round(time.time()), system.order("look")
        self.site = load_site(guide_site(system.protocol, system.endpoints))

    def now(self):
        return self.origin + self.state["time"]

    def start(self, *, control):
        return live_gateway(self.site, control=control, waited_for=True, clock=self.now)

    async def run(self, gateway, periods):
        cycles = []
        for _ in range(periods):
            cycles.append(await gateway.step())
            self.state = self.system.order("advance", PERIOD)
        return cycles

    async def run_until(self, gateway, condition):
        for _ in range(40):
            await self.run(gateway, 1)
            if condition():
                return
        pytest.fail(f"gave up, with {gateway.journal.standing}")

    @property
    def modes(self):
        return [loop["mode"] for loop in self.system.order("look")["loops"].values()]

    def written(self, owner, since=0):
        writes = self.system.order("look")["writes"]
        return [
            (w["what"], w["value"]) for w in writes if w["owner"] == owner and w["time"] >= since
        ]


async def from_shadow_to_a_switch_of_servers(room, crew):
    system = room.system
    async with room.start(control=False) as gateway:
        advice = await room.run(gateway, 2)
        assert (room.state["writes"], gateway.journal.standing) == ([], {})
        assert advice[-1].configuration == []
        assert advice[-1].moves["boiler"] > 26, "gas is cheaper than oil"
        assert advice[-1].measurements.items() >= {"gas": 20, "oil": 26}.items()
        assert advice[-1].measurements["demand"] == pytest.approx(40)

    async with room.start(control=True) as gateway:
        cycles = await room.run(gateway, 10)
        assert {each.authority for each in cycles} == {"control"}
        assert [what for what, _ in room.written("boiler")[:3]] == ["RSP", "MODE_TGT", "RSP"]
        assert cycles[0].inputs == {"boiler": 25, "spare": 15, "pump": 0}
        assert room.state["loops"]["boiler"]["pv"] > 35

        number = crew.calendar.add(Outage("boiler", room.now() + 40, room.now() + 56), "Burner")
        await room.run_until(gateway, lambda: gateway.snapshot().safe)
        assert room.state["loops"]["boiler"]["pv"] == pytest.approx(0, abs=0.05)
        isolated_at = room.state["time"]
        system.order("operate", "boiler", MAN)
        await room.run(gateway, 8)
        assert gateway.snapshot().safe
        # The crew leaves the loop away from the setpoint that it last had.
        system.order("move", "boiler", 3)
        system.order("operate", "boiler", AUTO)
        await room.run(gateway, 2)
        assert room.written("boiler", isolated_at) == []
        crew.complete(number, room.now())
        cycles = await room.run(gateway, 8)
        assert room.modes == [RCAS, RCAS]
        assert room.state["loops"]["boiler"]["pv"] > 20

        switched_at = system.order("fail", 0)["time"]
        cycles += await room.run(gateway, 8)
        assert {each.authority for each in cycles} == {"control"}
        assert room.written("watchdog", switched_at) == [("WDT", 12)] * 8
        assert "its partner" in gateway.journal.alarm_list.by_subject["server"].message
        assert not {"actuator", "authority", "link", "loop"} & {
            alarm.kind for alarm in gateway.journal.alarm_list.by_subject.values()
        }
        await gateway.hand_over()
    assert room.modes == [AUTO, AUTO]


@pytest.mark.long
def test_two_loops_and_a_pump_go_through_control_a_window_and_a_switch_with_no_bump(system):
    room = ControlRoom(system)
    with Database(room.site) as database:
        asyncio.run(from_shadow_to_a_switch_of_servers(room, Crew(room.site, database, "a crew")))

    state = system.order("look")
    print("bumps", state["bumps"])
    assert sorted(name for name, _ in state["bumps"]) == ["boiler", "boiler", "spare"]
    assert max(size for _, size in state["bumps"]) <= 0.01 * RANGE
    assert state["expiries"] == 0
    assert 36 <= min(state["pressures"]) <= max(state["pressures"]) <= 44
    assert 40 <= min(state["levels"]) <= max(state["levels"]) <= 60
    pulses = room.written("pump")
    turn = [("START", True), ("START", False), ("STOP", True), ("STOP", False)]
    assert len(pulses) >= 2 * len(turn)
    assert pulses == (turn * len(pulses))[: len(pulses)]
    assert (state["start"], state["stop"]) == (False, False)
