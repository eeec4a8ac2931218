"""A swap of pumps of which the plant takes only a part."""

import time
import tomllib

import numpy as np
import pytest

from gateway.connections.site.site_file import Policy
from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway
from plant_sim.link import InProcessLink
from plant_sim.process import Process
from tests.support.dcs import LEVEL
from tests.support.plants import make
from tests.support.processes import eventually

PUMP = {"values": [0, 1], "initial": 0, "offline": 0, "min_off": 3000}
SWAPPED = """
name = "tank"
states.level = { rate = "(pump + valve - level) / 2", initial = 4, min = 3.8, max = 10 }
states.outlet = { rate = "level - outlet", initial = 4 }
inputs.pump = { values = [0, 4], initial = 4, offline = 0, min_off = 600 }
inputs.valve = { values = [0, 4], initial = 0, offline = 0 }
disturbances.price = { initial = 1 }
economics = { profit = "-price * (3 * pump + valve)" }
control = { period = 0.25, horizon = 6 }
"""


def station(period=60, rules=None, **pumps):
    """The duty pump is the dearest, and any one pump meets the demand. With none it lasts 100 s."""
    pumps = {"duty": PUMP | {"initial": 1}} | (pumps or {"spare": PUMP})
    cost = " + ".join(
        f"{3 if name == 'duty' else 1 + n / 4} * {name}" for n, name in enumerate(pumps)
    )
    level = {"rate": f"({' + '.join(pumps)} - 1) / 200", "initial": 1.5, "min": 1, "max": 2}
    return make(
        {
            "name": "station",
            "states": {"level": level},
            "inputs": pumps,
            "rules": rules or {},
            "economics": {"profit": f"-({cost})"},
            "control": {"period": period, "horizon": 8},
        }
    )


class Balky(InProcessLink):
    """It refuses writes to some actuators, and others take theirs `late` by so many cycles."""

    def __init__(self, process, refusing=(), late=None):
        super().__init__(process)
        self.refusing, self.late, self.writes = set(refusing), dict(late or {}), []
        self._told = {}

    async def write(self, setpoints, limits):
        taken = {name: value for name, value in setpoints.items() if name not in self.refusing}
        self.writes.append((len(self.periods), taken))
        self._told |= {name: taken[name] for name in self.late if name in taken}
        await super().write({n: v for n, v in taken.items() if n not in self.late}, limits)
        return taken, dict.fromkeys(self.refusing & setpoints.keys(), "BadNotWritable")

    async def read(self):
        for name in [name for name, cycles in self.late.items() if len(self.periods) >= cycles]:
            await super().write({name: self._told.pop(name)}, None)
            del self.late[name]
        reading = await super().read()
        for name, value in self._told.items():
            reading.setpoints[self._plant.actuator_index(name)] = value
        return reading


def run(plant, cycles, **faults):
    link = Balky(Process(plant), **faults)
    offline = OfflineGateway(plant, link, store := MemoryStore(()), policy=Policy())
    offline.run(cycles * plant.period)
    positions = np.array([each.inputs for each in link.periods]).T
    link.ran = dict(zip(plant.inputs.names, positions.tolist(), strict=True))
    link.levels = [each.state[0] for each in link.periods]
    link.alarms = [each.message for each in store.events if each.severity == "alarm"]
    return link


def test_the_stop_is_a_write_of_its_own_after_the_start_in_the_same_cycle():
    link = run(station(), 1)
    assert link.writes == [(0, {"duty": 1, "spare": 1}), (0, {"duty": 0})]
    assert link.alarms == []


def test_where_a_rule_forbids_both_to_run_the_stop_comes_first():
    link = run(station(rules={"one supply": "duty + spare <= 1"}), 1)
    assert link.writes == [(0, {"duty": 0, "spare": 0}), (0, {"spare": 1})]


@pytest.mark.parametrize("faults", [{"refusing": ["duty"]}, {"late": {"duty": 99}}])
def test_the_spare_is_not_started_against_a_rule_while_the_duty_pump_will_not_stop(faults):
    link = run(station(rules={"one supply": "duty + spare <= 1"}), 4, **faults)
    assert link.ran == {"duty": [1] * 4, "spare": [0] * 4}
    assert any(alarm.startswith("duty has not moved") for alarm in link.alarms)


@pytest.mark.parametrize(
    ("faults", "why"),
    [
        ({"refusing": ["spare"]}, "its setpoint was refused (BadNotWritable)"),
        ({"late": {"spare": 99}}, "it is not seen to run"),
    ],
)
def test_the_duty_pump_runs_on_while_the_spare_does_not_start(faults, why):
    link = run(station(), 10, **faults)
    assert link.ran["duty"] == [1] * 10
    assert link.levels == pytest.approx([1.5] * 10)
    assert link.alarms[0] == f"spare has not moved: {why}."


def test_another_spare_is_started_in_the_same_cycle():
    link = run(station(spare=PUMP, third=PUMP), 2, refusing=["spare"])
    assert link.ran == {"duty": [0, 0], "spare": [0, 0], "third": [1, 1]}


def test_a_stop_that_is_refused_does_not_fill_the_tank():
    link = run(station(spare=PUMP | {"min_off": 0}), 10, refusing=["duty"])
    assert max(link.levels) <= 2
    assert link.ran["duty"] == [1] * 10


def test_no_stop_counts_on_a_later_start_of_a_spare_that_refuses_its_writes():
    """The level falls to 3.53 in a period with both off, so the valve can wait for one."""
    plant = make(tomllib.loads(SWAPPED), {"states.level.min": 3.5})
    assert run(plant, 1).ran == {"pump": [0], "valve": [0]}
    assert run(plant, 8, refusing=["valve"]).ran["pump"] == [4] * 8


def test_a_stop_waits_for_a_drive_that_is_to_take_over():
    drive = {"min": 0, "max": 1, "initial": 0, "offline": 0}
    assert run(station(drive=drive), 4, refusing=["drive"]).ran["duty"] == [1] * 4


def test_a_machine_that_takes_some_cycles_to_start_is_waited_for_with_no_alarm():
    plant = station(period=2)
    link = run(plant, 6, late={"spare": 3})
    first_stop = min(cycle for cycle, taken in link.writes if taken.get("duty") == 0)
    assert first_stop >= 3
    assert link.alarms == []


def test_continuous_inputs_make_up_at_once_for_one_that_is_refused():
    """The level is at its setpoint with both at 2, and the pump is the cheaper."""
    changes = {"states.level.max": 4, "economics.profit": "9 * level - pump - 2 * valve"}
    plant = make("tank", changes)
    link = run(plant, 4, refusing=["valve"])
    assert max(link.levels) <= 4.001
    assert max(run(plant, 4).ran["pump"]) > 3


@pytest.mark.long
def test_a_dcs_that_refuses_the_start_keeps_its_duty_pump(dcs, start):
    dcs.values |= {"pump.SP": 4.0, "pump.PV": 4.0, "valve.SP": 0, "valve.PV": 0}
    dcs.refusing.add("valve")
    site = dcs.site()
    (site.folder / "plant.toml").write_text(SWAPPED)
    gateway = start("run", site.path, "--mode", "control")
    gateway.says(r"valve has not moved: its setpoint was refused \(BadNotWritable\)")
    dcs.beats(8)
    assert set(dcs.written("pump")) == {4}
    assert dcs.values[LEVEL] == pytest.approx(400, abs=1)

    accepted = time.time()
    dcs.refusing.clear()
    eventually(lambda: 0 in dcs.written("pump"), "the swap")
    stop = next(each.time for each in dcs.writes if (each.name, each.value) == ("pump", 0))
    assert 4 in dcs.written("valve", accepted, stop)
    gateway.stop()
