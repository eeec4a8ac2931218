"""A plant with switched inputs backs off from its limits by how wrong its model has been."""

import json

import pytest

from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway
from plant_sim.link import InProcessLink
from plant_sim.process import Process
from tests.support.station import HOUR, station

ONE_PUMP = {"inputs.a.values": [0, 3], "states.level.initial": 1, "states.level.min": -0.05}


def lowest_level(hours, checkpoint=None):
    """The real tank is 0.1 m an hour below its model with the pump off, and above with it on."""
    model = station(ONE_PUMP, pumps="a")
    real = station(ONE_PUMP | {"states.level.rate": "n - demand + (a - 1.5) / 15"}, pumps="a")
    link, store = InProcessLink(Process(real)), MemoryStore(())
    store.latest, store.checkpoint = model.forecast({}), json.loads(json.dumps(checkpoint))
    OfflineGateway(model, link, store).run(hours * HOUR)
    return min(period.motion.path.min() for period in link.periods), store.cycles[-1].checkpoint


@pytest.mark.long
def test_the_errors_that_were_seen_keep_the_tank_from_emptying_also_after_a_restart():
    lowest, saved = lowest_level(24)
    assert lowest > -0.05
    assert 0.05 < saved["errors"]["level"] < 0.3
    _, restarted = lowest_level(1, saved | {"time": -HOUR})
    assert restarted["errors"] == saved["errors"]
