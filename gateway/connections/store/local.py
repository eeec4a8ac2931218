"""The folder in which a gateway keeps what is local to its machine."""

import contextlib
import hashlib
import itertools
import socket
import uuid
from collections.abc import Iterator

import filelock

from gateway.base.errors import GatewayError
from gateway.connections.site.site import Site
from gateway.connections.store.database import DatabaseError
from gateway.connections.store.history import History
from gateway.connections.store.spool import Spool


def open_spool(site: Site) -> contextlib.closing[Spool]:
    return contextlib.closing(Spool(site.state_folder / "spool.db"))


def deliver_leftovers(site: Site, history: History) -> None:
    """Bring the history up to date with what a gateway that was killed left in its spool."""
    if site.state_folder.is_dir():
        with open_spool(site) as spool, contextlib.suppress(DatabaseError):
            spool.deliver(history.append)


@contextlib.contextmanager
def instance_name(site: Site) -> Iterator[str]:
    """A name that no other living gateway has, and that a restarted one gets back.

    The lock dies with its process. So a gateway that was killed finds its own lease again at
    once, and does not have to wait for it to run out.
    """
    folder = site.state_folder
    place = hashlib.sha256(f"{uuid.getnode()}{folder}".encode()).hexdigest()[:8]
    for slot in itertools.count():
        lock = filelock.FileLock(folder / f"slot-{slot}.lock", blocking=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            continue
        except OSError as error:
            raise GatewayError(
                f"Cannot use {folder}: {error.strerror}. "
                "Name another with state_folder in the site file."
            ) from None
        try:
            yield f"{socket.gethostname()}/{place}/{slot}"
        finally:
            lock.release()
        return
