"""The store's jobs keep their pace whatever the wall clock does."""

import datetime
import sys
import time

from gateway.connections.store.background import BackgroundStore
from gateway.connections.store.database import Database
from gateway.connections.store.local import open_spool
from tests.support.history import cycle, record
from tests.support.plants import write_site
from tests.support.processes import eventually
from tests.support.sql import book, execute


class _ADayBack(datetime.datetime):
    @classmethod
    def now(cls, tz=None):
        return super().now(tz) - datetime.timedelta(days=1)


def test_polling_and_housekeeping_go_on_when_the_clock_is_set_back(monkeypatch):
    monkeypatch.setattr("gateway.connections.store.background._HOUSEKEEPING_SECONDS", 0.1)
    site = write_site()
    with (
        Database(site) as database,
        open_spool(site) as spool,
        BackgroundStore(site, database, spool, None) as store,
    ):
        monkeypatch.setattr(time, "time", lambda real=time.time: real() - 86400)
        # Wherever a scheduler or a job may have imported it by name.
        for name, module in sys.modules.copy().items():
            if name.endswith(("schedulers.base", "store.background", "store.job")):
                monkeypatch.setattr(module, "datetime", _ADayBack, raising=False)
        book(site, "pump", 0, 60)
        record(database, [cycle(0)])
        eventually(lambda: store.windows)
        eventually(lambda: execute(site, "SELECT last_id FROM cycle_summary_mark") == [(1,)])
