"""A site's history, read back and run again."""

from gateway.replay.replaying import replay
from gateway.store.database import Database
from gateway.store.history import History


def recorded(site):
    with Database(site) as database:
        return list(History(database, site.plant.name).as_recorded())


def assert_replays(site, cycles=None):
    pairs = list(replay(site, site.plant, cycles or recorded(site)))
    assert pairs
    assert [pair.replayed.moves for pair in pairs] == [pair.recorded.moves for pair in pairs]
    assert not any(pair.afresh for pair in pairs)
