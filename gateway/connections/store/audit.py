"""The audit trail: who changed what, written in the transaction that changes it."""

import contextlib
import getpass
import socket
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import fields

import sqlalchemy as sa

from gateway.connections.store.column_types import MYSQL
from gateway.connections.store.records import Change
from gateway.connections.store.schema import audit, own_changes

TRIGGERED = ("sqlite", "postgresql", *MYSQL)
"""The databases whose triggers tell of changes made by SQL."""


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


@contextlib.contextmanager
def own_change(connection: sa.Connection) -> Iterator[None]:
    """What is changed within this is not taken for a change by SQL."""
    if connection.dialect.name in MYSQL:
        connection.exec_driver_sql("SET @lempc_own_change = 1")
        try:
            yield
        finally:
            # No rollback resets a variable.
            if not connection.invalidated:
                connection.exec_driver_sql("SET @lempc_own_change = NULL")
        return
    uid = uuid.uuid4().hex
    connection.execute(own_changes.insert().values(uid=uid))
    yield
    connection.execute(own_changes.delete().filter_by(uid=uid))


def changes_of_window(connection: sa.Connection, window_id: int) -> list[Change]:
    """Return all that was done to a window, the newest first."""
    query = sa.select(*(audit.c[field.name] for field in fields(Change)))
    query = query.where(audit.c.subject == f"window {window_id}").order_by(audit.c.id.desc())
    return [Change(*row) for row in connection.execute(query)]


def last_status_change(connection: sa.Connection, window_id: int) -> Change | None:
    for change in changes_of_window(connection, window_id):
        if (change.before or {}).get("status") != (change.after or {}).get("status"):
            return change
    return None
