"""A site's history, read back and run again."""

from gateway.connections.store.database import Database
from gateway.connections.store.history import History
from gateway.simulation.replay.replaying import replay


def recorded(site):
    with Database(site) as database:
        return list(History(database, site.plant.name).as_recorded())


def assert_replays(site, cycles=None):
    pairs = list(replay(site, site.plant, cycles or recorded(site)))
    assert pairs
    assert [pair.replayed.moves for pair in pairs] == [pair.recorded.moves for pair in pairs]
    assert not any(pair.afresh for pair in pairs)
