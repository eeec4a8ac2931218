"""A console alone, and a whole gateway with one, for several tests to share."""

import contextlib
import functools
from dataclasses import dataclass

from gateway.connections.site.site import Site, load_site
from gateway.connections.store.database import Database
from gateway.cycle.worker import ProcessWorker
from gateway.views.console.host import Addresses, Host
from gateway.views.console.settings import console_settings
from tests.support.browser import Api
from tests.support.dcs import URI, Dcs
from tests.support.processes import LEMPC, Program, eventually

_SETTINGS = 'timezone = "Asia/Tokyo"\n[console]\nport = 0'
_PURITY = (
    '[outputs.purity]\nvalue = "outlet / 10"\nunit = "%"\nmeasured = false\nplausible = [0, 1]'
)


@contextlib.contextmanager
def served(site):
    """Serve a site's console with no gateway behind it, and give its address."""
    with Database(site), ProcessWorker(functools.partial(Host, site)) as worker:
        wanted = Addresses(console_settings(site, "0"), None)
        got = worker.submit(Host.start, wanted).result().console
        yield got.url(got.port)


@dataclass
class Station:
    dcs: Dcs
    site: Site
    gateway: Program
    api: Api

    def in_control(self):
        def is_well():
            status = self.api.get("/api/status")
            return status["authority"] == "control" and status["variables"] and not status["stale"]

        eventually(is_well, "control")


@contextlib.contextmanager
def running(folder):
    """Run a gateway in control of the tank, which has a laboratory output and a switch."""
    dcs = Dcs()
    dcs.start()
    policy = 'hand_back = "confirm"\nready_margin = 900\nresume = "auto"\nresume_cycles = 1'
    path = dcs.site(_SETTINGS, policy, folder).path
    path.write_text(f'{path.read_text().rstrip()}\nenabled = "nsu={URI};s=valve.On"\n')
    plant = folder / "plant.toml"
    plant.write_text(plant.read_text().replace("period = 0.25", "period = 1") + _PURITY)
    gateway = Program([*LEMPC, "run", path, "--mode", "control"])
    try:
        yield Station(dcs, load_site(path), gateway, Api(gateway.says(r"http://\S+")[0]))
    finally:
        gateway.process.kill()
        gateway.ends()
        dcs.stop()
        print(gateway.output)
    assert dcs.violations == []
