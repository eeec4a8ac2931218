"""The gateway's side of the console: it starts that process, feeds it, and starts it again."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from gateway.base.errors import GatewayError
from gateway.connections.site.site import Site
from gateway.cycle.gateway import Gateway
from gateway.cycle.worker import ProcessWorker
from gateway.views.console.host import Addresses, Host
from gateway.views.console.mailbox import Order
from gateway.views.console.settings import Settings, check_status_server
from gateway.views.what_if import WhatIf

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_EXCHANGE_SECONDS = 0.2
_PATIENCE_SECONDS = 120.0
_RETRY_SECONDS = 2.0


class ConsoleProcess:
    """No cycle waits for it, and nothing that happens to the console can stop one."""

    def __init__(
        self, site: Site, settings: Settings | None, what_if: WhatIf | None = None
    ) -> None:
        """`what_if` is handed in, because simulations are in a layer above the console."""
        check_status_server(site)
        self._reloaded: Site | None = None
        status = site.file.status_server
        self._addresses = Addresses(settings, status.endpoint if status else None)
        self._worker = ProcessWorker(functools.partial(Host, site, what_if), low_priority=True)

    def __enter__(self) -> "ConsoleProcess":
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.__exit__()

    def adopt(self, site: Site) -> None:
        """Have the console show and judge by another version of the plant file."""
        self._reloaded = site

    async def start(self) -> None:
        """Raises `GatewayError` if a server cannot listen."""
        got = await self._patiently(self._worker.submit(Host.start, self._addresses))
        if got.trouble:
            raise GatewayError(got.trouble)
        self._addresses = got
        if got.console and got.console.port:
            log.info("The console is on %s", got.console.url(got.console.port))
        if got.status_server:
            log.info("The status server is on %s", got.status_server)

    async def serve(self, gateway: Gateway, obey: Callable[[Order], None]) -> None:
        """Until cancelled."""
        while True:
            try:
                await self._feed(gateway, obey)
            except GatewayError as error:
                gateway.journal.watch("console", f"The console is down: {error}.", "warning")
            self._worker.kill()
            await asyncio.sleep(_RETRY_SECONDS)
            with contextlib.suppress(GatewayError):
                await self.start()

    async def _feed(self, gateway: Gateway, obey: Callable[[Order], None]) -> None:
        answers: dict[int, str] = {}
        sent = None
        while True:
            site = None if self._reloaded is sent else self._reloaded
            sent = self._reloaded
            call = self._worker.submit(Host.exchange, gateway.snapshot(), answers, site)
            answers = {each.number: _answer(obey, each) for each in await self._patiently(call)}
            gateway.journal.watch("console", "")
            await asyncio.sleep(0 if answers else _EXCHANGE_SECONDS)

    async def _patiently(self, call: Future[Result]) -> Result:
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                return await asyncio.wrap_future(call)
        except TimeoutError:
            raise GatewayError("it does not answer") from None


def _answer(obey: Callable[[Order], None], order: Order) -> str:
    try:
        obey(order)
    except GatewayError as error:
        return str(error)
    return ""
