"""What the routes work with, and how each gets it."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from gateway.connections.site.site import Site
from gateway.connections.store.calendar import Calendar
from gateway.connections.store.database import Database
from gateway.connections.store.history import History
from gateway.maintenance.booking.bookings import Bookings
from gateway.maintenance.booking.listing import Listing
from gateway.maintenance.onlooker import Onlooker, check_in
from gateway.maintenance.planner import Planner
from gateway.views.console.logins import Caller, Logins
from gateway.views.console.mailbox import Mailbox
from gateway.views.console.overview import Overview, overview
from gateway.views.console.roles import Role
from gateway.views.console.settings import Settings
from gateway.views.what_if import WhatIf

GLANCE_SECONDS = 0.25
"""How often a request that is kept waiting looks whether it has been stopped."""


class Backend:
    def __init__(
        self,
        site: Site,
        settings: Settings,
        mailbox: Mailbox,
        database: Database,
        what_if: WhatIf | None = None,
    ) -> None:
        self.what_if = what_if
        self.settings = settings
        self.mailbox, self.database, self.logins = mailbox, database, Logins(settings)
        self.history = History(database, site.plant.name)
        self._planning = threading.Lock()
        self.onlookers: dict[str, Onlooker] = {}
        """The news of each request that is under way and has a `Work-Id`, by that id."""
        self.adopt(site)

    def adopt(self, site: Site) -> None:
        """Show and judge by a version of the plant file. Those who are logged in stay so."""
        self.site, self.plant = site, site.plant
        self.calendar = Calendar(self.database, site.plant)
        self.listing = Listing(site, self.database)
        self._planner = functools.cache(functools.partial(Planner, site.plant.file))

    def overview(self) -> Overview:
        return overview(self.plant, self.mailbox.snapshot)

    @contextlib.contextmanager
    def bookings(self, caller: Caller) -> Iterator[Bookings]:
        """Lend the bookings to one caller at a time, so each is judged with the one before."""
        while not self._planning.acquire(timeout=GLANCE_SECONDS):
            check_in("Waiting for another request to be judged")
        try:
            yield Bookings(self.site, self.database, caller.name, self._planner())
        finally:
            self._planning.release()

    def quick_bookings(self, caller: Caller) -> Bookings:
        """Return the bookings for work that needs no verdict, and should not wait for one."""
        return Bookings(self.site, self.database, caller.name)


def _backend(request: Request) -> Backend:
    return request.app.state.backend


WithBackend = Annotated[Backend, Depends(_backend)]


def viewer(request: Request, backend: WithBackend) -> Caller:
    if caller := backend.logins.caller(request):
        return caller
    # The challenge is for scripts. A browser would put its own dialog over the page's.
    challenge = (
        {}
        if "sec-fetch-mode" in request.headers or "referer" in request.headers
        else {"www-authenticate": 'Basic realm="lempc"'}
    )
    raise HTTPException(401, "Log in first.", challenge)


def _operator(caller: Annotated[Caller, Depends(viewer)]) -> Caller:
    if caller.role is not Role.OPERATOR:
        raise HTTPException(403, f"{caller.name} is a viewer. Only an operator may change things.")
    return caller


Operator = Annotated[Caller, Depends(_operator)]
