"""What is kept, stored and refused when another version of a plant file takes over."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import corpus
from gateway.base.errors import GatewayError
from gateway.connections.store.database import Database
from gateway.connections.store.reloads import ReloadDesk, Requests, Stage
from gateway.connections.store.versions import Version, Versions
from gateway.cycle.change_over import carried_checkpoint, has_same_layout, has_same_model
from gateway.maintenance.booking import reloading
from gateway.model import Situation, load_plant
from tests.support.plants import make, write_site


def test_prices_and_limits_leave_the_model_the_same_and_a_new_state_changes_the_layout():
    tank = make("tank")
    dearer = make("tank", {"economics.profit": "outlet - valve^2", "states.level.max": 8})
    slower = make("tank", {"states.level.rate": "(pump + valve - level) / 3"})
    larger = make("tank", {"states.warmth": {"rate": "valve - warmth", "initial": 2}})
    others = dearer, slower, larger
    assert [has_same_model(tank, each) for each in others] == [True, False, False]
    assert [has_same_layout(tank, each) for each in others] == [True, True, False]


@pytest.mark.parametrize(("leak", "left"), [(0.2, -0.2), (0.6, 0), (2, 0), (-1, -0.3)])
def test_a_mismatch_is_dropped_only_as_far_as_the_new_model_explains_it(leak, left):
    """The filter has found that the level falls by 0.3 a second more than the old model says."""
    old = make("tank")
    new = make("tank", {"states.level.rate": f"(pump + valve - level - ({leak})) / 2"})
    disturbances = np.array([1.0, -0.3, 0.0])
    state = old.states.initial
    observation = SimpleNamespace(
        situation=Situation(5.0, state, disturbances, old.inputs.initial),
        estimate=SimpleNamespace(state=state, disturbances=disturbances, frozen={}, past=None),
    )
    mismatch = carried_checkpoint(old, new, observation)["mismatch"]
    assert mismatch == pytest.approx({"level": left, "outlet": 0})


@pytest.mark.parametrize("name", ["house", "cascade", "microgrid", "grinding"])
def test_a_stored_version_is_the_same_plant_again(name):
    plant = load_plant(corpus.case_named(name).path)
    version = Version.of(plant, "ana")
    json.dumps(json.loads(version.content), allow_nan=False)
    assert version.plant().fingerprint == plant.fingerprint


def test_a_request_is_taken_by_the_gateway_in_charge_and_followed_by_the_other(database_url):
    site = write_site("tank", f'database = "{database_url}"')
    with Database(site) as database:
        requests = Requests(database, "tank")
        requests.ask("from before", "ana")
        in_charge, standby = desks = [ReloadDesk(database, site.plant) for _ in range(2)]

        def poll():
            for desk in (standby, in_charge, standby):
                desk.read(is_in_charge=desk is in_charge)
                desk.write()
            return [[each.version for each in desk.waiting] for desk in desks]

        assert poll() == [[], []]
        refused, obeyed = (requests.ask(version, "ben") for version in ("bad", "good"))
        assert poll() == [["bad", "good"], []]
        in_charge.say(in_charge.waiting[0], Stage.UNSAFE, "No.")
        in_charge.say(in_charge.waiting[1], Stage.IN_FORCE, "Yes.")
        assert poll() == [["bad", "good"], ["good"]]
        answers = [(each.id, each.message) for each in requests.after(refused - 1)]
        assert answers == [(refused, "No."), (obeyed, "Yes.")]
        [stored] = Versions(database, "tank").all()
        assert stored.version == site.plant.version


def test_a_request_that_no_gateway_takes_is_withdrawn(monkeypatch):
    monkeypatch.setattr(reloading, "_PATIENCE_SECONDS", 0.0)
    site = write_site("tank")
    with Database(site) as database:
        with pytest.raises(GatewayError, match="No gateway has answered") as error:
            reloading.ask_to_reload(site, database, "ana")
        assert error.value.exit_status == 1
        assert [each.stage for each in Requests(database, "tank").after(0)] == [Stage.FAILED]
