"""The console's process: its servers run on a thread, and the gateway's calls on the main one."""

import asyncio
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

from gateway.base.errors import GatewayError
from gateway.connections.site.site import Site
from gateway.connections.store.database import Database
from gateway.cycle.snapshot import Snapshot
from gateway.views.console.mailbox import Mailbox, Order
from gateway.views.console.overview import overview
from gateway.views.console.settings import Settings
from gateway.views.what_if import WhatIf

_STATUS_SECONDS = 0.2


@dataclass(frozen=True)
class Addresses:
    console: Settings | None
    status_server: str | None
    trouble: str = ""


class Host:
    def __init__(self, site: Site, what_if: WhatIf | None = None) -> None:
        self._what_if = what_if
        self._site, self._mailbox = site, Mailbox()
        self._loop, self._tasks = asyncio.new_event_loop(), list[asyncio.Task[None]]()
        self._followers: list[Callable[[Site], None]] = []
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def start(self, wanted: Addresses) -> Addresses:
        """Returns them with the ports that were got."""
        try:
            return asyncio.run_coroutine_threadsafe(self._start(wanted), self._loop).result()
        except GatewayError as error:
            return replace(wanted, trouble=str(error))

    def exchange(
        self, snapshot: Snapshot, answers: dict[int, str], reloaded: Site | None = None
    ) -> list[Order]:
        """A site that was `reloaded` comes with the first snapshot that is in its terms."""
        if not self._tasks or any(task.done() for task in self._tasks):
            raise GatewayError("its servers are not running")
        if reloaded:
            self._site = reloaded
            for follower in self._followers:
                follower(reloaded)
        return self._mailbox.exchange(snapshot, answers)

    async def _start(self, wanted: Addresses) -> Addresses:
        endpoint = wanted.status_server and await self._serve_status(wanted.status_server)
        return Addresses(wanted.console and self._serve_console(wanted.console), endpoint)

    def _serve_console(self, settings: Settings) -> Settings:
        import uvicorn

        from gateway.views.console.app import create_app
        from gateway.views.console.backend import Backend

        listener = settings.bind()
        settings = replace(settings, port=listener.getsockname()[1])
        certificate, key = settings.tls or (None, None)
        backend = Backend(self._site, settings, self._mailbox, Database(self._site), self._what_if)
        self._followers.append(backend.adopt)
        config = uvicorn.Config(
            create_app(backend),
            log_config=None,
            access_log=False,
            server_header=False,
            lifespan="off",
            ws="none",
            ssl_certfile=certificate,
            ssl_keyfile=key,
        )
        self._tasks.append(asyncio.create_task(uvicorn.Server(config).serve([listener])))
        return settings

    async def _serve_status(self, endpoint: str) -> str:
        from gateway.views.console.status_server import StatusServer

        server = StatusServer(self._site)
        self._followers.append(server.adopt)

        async def keep_current() -> None:
            while True:
                await server.show(overview(self._site.plant, self._mailbox.snapshot))
                await asyncio.sleep(_STATUS_SECONDS)

        endpoint = await server.start(endpoint)
        self._tasks.append(asyncio.create_task(keep_current()))
        return endpoint
