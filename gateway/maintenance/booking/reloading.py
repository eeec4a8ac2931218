"""Asking a running gateway to take up its plant file, as the command and the API both do."""

import time
from collections.abc import Callable

from gateway.base.errors import BadInputError, GatewayError, UnsafeError
from gateway.connections.site.site import Site
from gateway.connections.store.database import Database
from gateway.connections.store.reloads import Request, Requests, Stage

_LOOK_SECONDS = 0.1
_PATIENCE_SECONDS = 15.0
"""How long a gateway may be silent. One that runs looks for requests, and beats, every second."""
_ERRORS = {Stage.BAD: BadInputError, Stage.UNSAFE: UnsafeError, Stage.FAILED: GatewayError}
_NO_GATEWAY = "No gateway has answered, so nothing has changed. One that starts reads the file."


def ask_to_reload(
    site: Site, database: Database, who: str, show: Callable[[str], None] = lambda _: None
) -> str:
    """Wait until the site's plant file is in force, and return the gateway's word on that.

    `show` is told what the gateway is doing meanwhile. A refusal is raised as an error.
    """
    requests = Requests(database, site.plant.name)
    number = requests.ask(site.plant.version, who)
    last: Request | None = None
    heard_at = time.monotonic()
    while True:
        request = requests.after(number - 1)[0]
        if request.stage is Stage.IN_FORCE:
            return request.message
        if request.stage.is_final:
            raise _ERRORS[request.stage](request.message)
        if request != last:
            last = request
            heard_at = time.monotonic()
        elif time.monotonic() - heard_at > _PATIENCE_SECONDS:
            _give_up(requests, request)
        show(request.message)
        time.sleep(_LOOK_SECONDS)


def _give_up(requests: Requests, request: Request) -> None:
    """Withdraw a request that nobody has taken, so that it cannot act when nobody expects it."""
    if request.stage is Stage.WORKING:
        raise GatewayError("The gateway has fallen silent. Its log says which version it runs.")
    requests.take(request.id, Stage.FAILED, _NO_GATEWAY)
