"""The audit trail: who changed what, written in the transaction that changes it."""

import getpass
import socket
from collections.abc import Sequence

import sqlalchemy as sa

from gateway.store.records import Change
from gateway.store.schema import audit


def local_user() -> str:
    try:
        user = getpass.getuser()
    except (OSError, KeyError, ImportError):
        user = "unknown"
    return f"{user}@{socket.gethostname()}"


def note_changes(connection: sa.Connection, changes: Sequence[Change]) -> None:
    if rows := [
        vars(each) | {"recorded_at": each.time} for each in changes if each.before != each.after
    ]:
        connection.execute(audit.insert(), rows)
