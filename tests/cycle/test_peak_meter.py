"""The running gateway's peak so far: in its records, after a restart, and in a verdict."""

import json

import pytest

from gateway.model import Outage
from gateway.simulation.memory_store import MemoryStore
from gateway.simulation.offline import OfflineGateway
from plant_sim.link import InProcessLink
from plant_sim.process import Process
from tests.support.station import HOUR, station


def charged(price, changes=None):
    peak = {"value": "n", "price": price, "every": "month"}
    return station({"economics.peak": peak, **(changes or {})})


def run(plant, link, until, checkpoint=None):
    store = MemoryStore(())
    store.latest, store.checkpoint = plant.forecast({}), json.loads(json.dumps(checkpoint))
    OfflineGateway(plant, link, store).run(until)
    return store.cycles


@pytest.fixture(scope="module")
def first_hours():
    """At this price a third pump pays, and all three run for the cheap hours."""
    plant = charged(200)
    return run(plant, InProcessLink(Process(plant)), 3 * HOUR)


def test_the_rise_of_the_peak_is_taken_from_the_profit_once(first_hours):
    assert [cycle.profit for cycle in first_hours] == pytest.approx([-3, -3 - 3 * 200, -3])
    assert first_hours[-1].checkpoint["peak"]["highest"] == pytest.approx(3)


@pytest.mark.parametrize(("days_ago", "pumps"), [(20, 3), (31, 2)])
def test_a_peak_that_is_paid_for_is_used_after_a_restart_until_its_month_ends(
    first_hours, days_ago, pumps
):
    """A third pump would no longer pay, and the model has another state than it had."""
    plant = charged(2000, {"outputs.volume": {"value": "100 * level"}})
    saved = first_hours[-1].checkpoint | {"time": -days_ago * 24 * HOUR}
    [cycle] = run(plant, InProcessLink(Process(plant)), HOUR, saved)
    assert sum(cycle.inputs.values()) == pumps


@pytest.mark.long
@pytest.mark.parametrize(("is_paid_for", "cost"), [(True, 0), (False, 2000)])
def test_a_far_window_that_needs_the_third_pump_costs_a_peak_unless_that_is_paid_for(
    first_hours, is_paid_for, cost
):
    """Two pumps only just meet the demand, so the third has to fill the tank beforehand."""
    changes = {"equipment.all": {"takes": ["a", "b", "c"]}, "states.level.rate": "n - 2"}
    plant = charged(2000, changes)
    window = Outage("all", (5 * 24 + 7) * HOUR, (5 * 24 + 10.5) * HOUR)
    store = MemoryStore([window])
    store.latest = plant.forecast({})
    store.checkpoint = first_hours[-1].checkpoint | {"time": 0.0} if is_paid_for else None
    offline = OfflineGateway(plant, InProcessLink(Process(plant)), store)
    offline.run(HOUR)
    assert offline.verdicts.verdict(window).cost == pytest.approx(cost, abs=100)
