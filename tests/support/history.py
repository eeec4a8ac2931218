"""A history that is made up, so that its sums are known."""

from gateway.base.instants import from_seconds
from gateway.connections.store.history import History, Stamped
from gateway.connections.store.records import Cycle

ORIGIN = 1_700_000_000 // 14400 * 14400


def cycle(seconds, level=4.0, profit=1.0, authority="control", mode="economic", out=()):
    states = {"level": level, "outlet": 4.0}
    inputs, time = {"pump": 2.0, "valve": 2.0}, from_seconds(ORIGIN + seconds)
    facts = profit, mode, list(out), 0.5, 1.0, 1.0, "optimizer", "Earning.", {}
    return Cycle("tank", time, authority, states | {"price": 1.0}, states, inputs, inputs, *facts)


def record(database, records, recorded_at=None):
    History(database, "tank").append([Stamped(each, recorded_at or each.time) for each in records])
