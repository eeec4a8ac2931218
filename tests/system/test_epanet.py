"""EPANET's own Net1 as the plant, under a rough model of its one pump and one tank."""

import os
from importlib.resources import files

import numpy as np
import pytest

from gateway.base.errors import UnsafeError
from gateway.simulation.simulate import Scenario, simulate
from tests.support.offline import without_offers
from tests.support.plants import make
from tests.support.runs import statuses

pytestmark = pytest.mark.long

HOUR = 3600
DAY = 24 * HOUR
DEMAND = np.repeat([1.0, 1.2, 1.4, 1.6, 1.4, 1.2, 1.0, 0.8, 0.6, 0.4, 0.6, 0.8], 2)
PRICE = np.array([0.05] * 7 + [0.1] * 10 + [0.25] * 4 + [0.05] * 3)
FEET_AN_HOUR = 60 / 7.48052 / (np.pi / 4 * 50.5**2)
"""What one gallon a minute does to the tank's level."""


def daily(values):
    return {"daily": {f"{hour:02}:00": float(value) for hour, value in enumerate(values)}}


def model():
    """The flow is a straight line through two readings, and takes no heed of the demand."""
    rate = f"{FEET_AN_HOUR} * (pump * (1850 - 4 * (level - 120)) - 1100 * demand)"
    return make(
        {
            "name": "net1",
            "time_unit": "h",
            "states": {"level": {"rate": rate, "initial": 120, "min": 100, "max": 150}},
            "inputs": {"pump": {"values": [0, 1], "initial": 1, "offline": 0, "max_starts": 3}},
            "disturbances": {"demand": daily(DEMAND), "price": daily(PRICE)},
            "economics": {"profit": "-price * 96 * pump"},
            "control": {"period": HOUR, "horizon": 24, "ready_margin": 60, "overrun": 0},
        }
    )


def network_file():
    return files("wntr") / "library" / "networks" / "Net1.inp"


def run_on_epanet(days, *windows, load=1.0):
    from benchmarks.epanet import EpanetProcess, Network

    plant = model()
    network = Network(network_file(), tanks={"level": "2"}, pressures={}, pumps={"pump": "9"})
    process = EpanetProcess(plant, network, load)
    outages = [plant.outage("pump", start * HOUR, end * HOUR) for start, end in windows]
    with without_offers():
        run = simulate(plant, Scenario(days * DAY, outages), process=process)
    assert process.faults() == []
    assert process.most_starts() <= 3
    assert run.summary()["fallbacks"] == 0
    return run, process


@pytest.fixture(scope="module")
def hours():
    """By hour and with the pump off or on, EPANET's rise and power at each of some levels."""
    from wntr.epanet.toolkit import ENepanet
    from wntr.epanet.util import EN

    epanet = ENepanet()
    epanet.ENopen(str(network_file()), os.devnull, "")
    for control in (2, 1):
        epanet.ENdeletecontrol(control)
    epanet.ENopenH()
    tank, pump = epanet.ENgetnodeindex("2"), epanet.ENgetlinkindex("9")
    levels, table = np.linspace(100.1, 149.9, 6), np.zeros((24, 2, 6, 2))
    for hour, is_on, row in np.ndindex(table.shape[:3]):
        epanet.ENsettimeparam(EN.PATTERNSTART, hour * HOUR)
        epanet.ENsetnodevalue(tank, EN.TANKLEVEL, levels[row])
        epanet.ENinitH(0)
        epanet.ENsetlinkvalue(pump, EN.STATUS, is_on)
        epanet.ENrunH()
        rise = FEET_AN_HOUR * epanet.ENgetnodevalue(tank, EN.DEMAND)
        table[hour, is_on, row] = rise, epanet.ENgetlinkvalue(pump, EN.ENERGY)
    epanet.ENclose()
    return levels, table


def least_cost(hours, days, final_level, out=()):
    """By dynamic programming on EPANET's own hydraulics, with no limit on the starts."""
    known, table = hours
    levels = np.linspace(100, 150, 5001)
    to_come = np.where(levels >= final_level - 0.1, 0.0, 1e6)
    for hour in reversed(range(24 * days)):
        costs = []
        for is_on in (0,) if hour in out else (0, 1):
            rise, power = (np.interp(levels, known, each) for each in table[hour % 24, is_on].T)
            later = np.interp(levels + rise, levels, to_come, left=1e6, right=1e6)
            costs.append(PRICE[hour % 24] * power + later)
        to_come = np.min(costs, axis=0)
    return np.interp(120, levels, to_come)


def test_three_days_cost_at_most_5_percent_over_the_optimum(hours):
    _, process = run_on_epanet(3)
    least = least_cost(hours, 3, process.levels[0])
    assert 0.999 * least <= process.cost_between(0) <= 1.05 * least


def test_a_window_in_the_cheap_hours_is_got_through_at_the_expected_cost(hours):
    run, process = run_on_epanet(2, (22, 28))
    assert statuses(run)[-3:] == ["ready", "active", "done"]
    added = process.cost_between(0) - least_cost(hours, 2, process.levels[0])
    assert run.verdicts[0].cost == pytest.approx(added, rel=0.25)


def test_a_window_that_would_empty_the_tank_is_refused():
    """From 0 to 10 h the town draws 58 feet, and the tank holds 50."""
    with pytest.raises(UnsafeError):
        run_on_epanet(2, (24, 34))


def test_nothing_breaks_with_a_tenth_more_demand_than_any_tag_shows():
    run_on_epanet(2, load=1.1)
