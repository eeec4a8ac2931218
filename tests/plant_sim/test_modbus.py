"""The simulator as a PLC's I/O, and with the habits of a DCS."""

import csv
import math
import re
import struct
from contextlib import closing
from pathlib import Path

import pytest

from gateway.base.errors import BadInputError
from gateway.model import load_plant
from plant_sim.io_map import read_map
from tests.support.header import PLANT
from tests.support.manual import blocks
from tests.support.modbus import Master, mbpoll
from tests.support.processes import eventually

ANY_PORTS = "--endpoint", "opc.tcp://127.0.0.1:0", "--modbus", "tcp://127.0.0.1:0"
TYPES = {"input": "3", "holding": "4", "coil": "0", "discrete": "1"}


class Polled:
    """A simulator's values by name, through mbpoll and the map that the simulator wrote."""

    def __init__(self, endpoint, path):
        self._endpoint = endpoint
        with open(path, newline="") as file:
            self._addresses = {row["name"]: row["address"] for row in csv.DictReader(file)}

    def __getitem__(self, name):
        done = mbpoll(self._endpoint, *self._options(name))
        return float(re.search(r"\]:\s+(\S+)", done.stdout)[1])

    def __setitem__(self, name, value):
        assert mbpoll(self._endpoint, *self._options(name), write=[value]).returncode == 0

    def _options(self, name):
        table, start, *kind = self._addresses[name].split(":")
        return "-t", TYPES[table] + ":float" * (kind == ["float32"]), "-r", start


@pytest.mark.long
def test_mbpoll_reads_and_writes_the_simulator_and_meets_a_dcss_habits(start):
    options = "--modbus-map", "map.csv", "--dcs", "--lockstep", "--speed", 50
    endpoint = start("sim", PLANT, *ANY_PORTS, *options).says(r"Modbus is on (\S+)\.")[1]
    plant = Polled(endpoint, "map.csv")
    assert [plant[name] for name in ("pressure.PV", "gas.PV", "pump.Permit")] == [40, 20, 1]

    plant["boiler.SP"], plant["boiler.Target"] = 35, 3
    assert (plant["boiler.Mode"], plant["boiler.PV"]) == (1, 25), "the watchdog is dead"
    plant["Gateway.Watchdog"] = 6
    eventually(lambda: plant["Gateway.Watchdog"] == 4)
    plant["boiler.Target"] = 3
    eventually(lambda: plant["boiler.PV"] == 35)
    assert (plant["boiler.Mode"], plant["spare.Mode"], plant["Plant.Shed"]) == (3, 1, 0)
    plant["pump.Start"], plant["pump.Start"] = 1, 0
    eventually(lambda: plant["pump.PV"] == 1)

    plant["Gateway.Watchdog"] = 2
    eventually(lambda: plant["boiler.Mode"] == 1)
    eventually(lambda: plant["pressure.PV"] == pytest.approx(45 - 5 * math.exp(-0.2), abs=1e-3))
    assert (plant["boiler.Target"], plant["boiler.PV"]) == (1, 35)
    plant["pump.Stop"] = 1
    eventually(lambda: plant["pump.PV"] == 0)
    for refused in (
        mbpoll(endpoint, "-t", "3", "-r", 15, "-c", 2),
        mbpoll(endpoint, "-t", "4", "-r", 1, write=[7]),
    ):
        assert "Illegal data address" in refused.stderr


@pytest.mark.long
def test_a_map_of_ones_own_has_its_types_and_scales_and_shows_bad_quality(lempc_bench):
    Path("io.csv").write_text(*blocks("docs/simulator.md", "csv"))
    faults = [{"name": name, "quality": "uncertain", "start": 1} for name in ("T", "CA")]
    scenario = {"plant": "reactor", "duration": 9, "simulator": {"map": "io.csv"}, "sensor": faults}
    plant = lempc_bench.serve(scenario)
    read_concentration = struct.pack(">BHH", 3, 40, 1)
    with closing(Master(plant.modbus_endpoint)) as master:
        assert master.floats(4, 100, 1) == (393,)
        assert master.ask(read_concentration) == struct.pack(">BBh", 3, 2, 447)
        assert master.ask(struct.pack(">BHH", 6, 40, 1)) == bytes([0x86, 2])
        master.write_floats(42, [25])
        plant.step()
        assert math.isnan(*master.floats(4, 100, 1))
        assert master.ask(read_concentration) == bytes([0x83, 4])
    assert plant.outcome().trace["cooler"][-1] == pytest.approx(-8)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("t.PV,0", "no value 't.PV'. Did you mean 'T.PV'"),
        ("T.PV,0\nCA.PV,1", "CA.PV at input:1:float32 overlaps T.PV at input:0:float32. Move"),
        ("T.PV,holdng:1", "no table 'holdng'. Did you mean 'holding'"),
        ("T.PV,1.5", "not a Modbus address"),
        ("feed.Mode,0", "only as a DCS"),
    ],
)
def test_a_mistake_in_a_map_gets_its_line(rows, message):
    Path("io.csv").write_text(f"name,address\n{rows}\n")
    with pytest.raises(BadInputError, match=rf"io.csv.*\d.*{message}"):
        read_map(Path("io.csv"), load_plant("reactor"), as_dcs=False)


def test_modbus_stays_on_loopback_unless_told_otherwise(lempc):
    """The plant does not exist, so that nothing would listen even if the address were taken."""
    refusal = lempc("sim", "nothing", "--modbus", "tcp://0.0.0.0:5020", status=2).err
    assert "open to the network. Modbus has no security" in refusal
