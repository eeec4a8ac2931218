"""What the routes work with, and how each gets it."""

import contextlib
import threading
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated

from fastapi import Depends, HTTPException, Request

from gateway.booking.listing import Listing
from gateway.booking.office import Office
from gateway.console.board import Board
from gateway.console.logins import Caller, Logins
from gateway.console.overview import Overview, overview
from gateway.console.roles import Role
from gateway.console.settings import Settings
from gateway.planning.planner import Planner
from gateway.site.site import Site
from gateway.store.calendar import Calendar
from gateway.store.database import Database
from gateway.store.history import History


class Desk:
    def __init__(self, site: Site, settings: Settings, board: Board, database: Database) -> None:
        self.site, self.plant, self.settings = site, site.plant, settings
        self.board, self.database, self.logins = board, database, Logins(settings)
        self.calendar, self.history = (
            Calendar(database, site.plant),
            History(database, site.plant.name),
        )
        self.listing = Listing(site, database)
        self._planning = threading.Lock()

    def overview(self) -> Overview:
        return overview(self.plant, self.board.snapshot)

    @contextlib.contextmanager
    def office(self, caller: Caller) -> Iterator[Office]:
        """One at a time, so that two bookings are never judged without each other."""
        with self._planning:
            yield Office(self.site, self.database, caller.name, self._planner)

    def quick_office(self, caller: Caller) -> Office:
        """For what needs no verdict, and should not wait for another's."""
        return Office(self.site, self.database, caller.name)

    @cached_property
    def _planner(self) -> Planner:
        return Planner(self.plant.file)


def _desk(request: Request) -> Desk:
    return request.app.state.desk


AtDesk = Annotated[Desk, Depends(_desk)]


def viewer(request: Request, desk: AtDesk) -> Caller:
    if caller := desk.logins.caller(request):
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
