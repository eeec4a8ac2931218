"""The connection to a Dask scheduler."""

import logging
from typing import Any

from gateway.base.errors import BadInputError, GatewayError

_CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    """A `distributed.Client`. The caller closes it."""
    try:
        import distributed
    except ImportError:
        raise BadInputError("A cluster needs Dask: pip install distributed") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        # An actor's proxy talks through the default client, whichever client made it.
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=True)
    except ValueError as error:
        raise BadInputError(
            f"'{address}' is not a scheduler's address: {error}. Write it like tcp://127.0.0.1:8786."
        ) from None
    except OSError:
        raise GatewayError(f"No Dask scheduler answers at {address}. Start one there.") from None
