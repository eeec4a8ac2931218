"""Opening a site's database, and bringing its tables up to date."""

import contextlib
import sqlite3
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from gateway.base.bundled import bundled_folder
from gateway.base.errors import BadInputError, GatewayError
from gateway.site.site import Site
from gateway.store.schema import REVISION

_TIMEOUT = 3
"""Seconds to wait for a connection, a lock or a silent server."""
_MIGRATION_LOCK = 0x1E3C
_POSTGRESQL = {
    "connect_timeout": _TIMEOUT,
    "tcp_user_timeout": 1000 * _TIMEOUT,
    "keepalives_idle": _TIMEOUT,
    "keepalives_interval": 1,
}


class DatabaseError(GatewayError):
    """The database is down, locked, full or not ours."""


class Database:
    """Closes its connections at the end of a `with` block."""

    def __init__(self, site: Site) -> None:
        url = _url(site)
        self.name = url.set(query={}).render_as_string(hide_password=True)
        if url.get_backend_name() == "sqlite":
            self.name = f"{url.drivername}:///{url.database}"  # A path, not percent-encoded.
        arguments = {"pysqlite": {"timeout": _TIMEOUT}, "psycopg": _POSTGRESQL}
        try:
            driver = url.get_driver_name()
            self._engine = sa.create_engine(
                url, connect_args=arguments.get(driver, {}), pool_pre_ping=True
            )
        except (ArgumentError, ImportError) as error:
            raise BadInputError(
                f"{site.path}: database: no driver for {url.drivername}: {error}."
            ) from None
        if driver == "pysqlite":
            sa.event.listen(self._engine, "connect", _use_write_ahead_log)

    def __enter__(self) -> "Database":
        try:
            self.upgrade()
        except BaseException:
            self._engine.dispose()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._engine.dispose()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        try:
            with self._engine.begin() as connection:
                yield connection
        except SQLAlchemyError as error:
            cause = (
                str(error.orig if isinstance(error, DBAPIError) else error)
                .strip()
                .partition("\n")[0]
            )
            raise DatabaseError(f"The database {self.name} failed: {cause}") from error

    def upgrade(self) -> None:
        """Create or migrate the tables. Two programs may do so at once."""
        with self.transaction() as connection:
            if _revision(connection) == REVISION:
                return
            if connection.dialect.name == "sqlite":
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif connection.dialect.name == "postgresql":
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            self._migrate(connection)

    def _migrate(self, connection: sa.Connection) -> None:
        # Alembic takes a third of a second to import, and is seldom needed.
        from alembic import command, config, util

        settings = config.Config(attributes={"connection": connection})
        settings.set_main_option(
            "script_location", str(bundled_folder("migrations")).replace("%", "%%")
        )
        try:
            command.upgrade(settings, "head")
        except util.CommandError:
            raise DatabaseError(
                f"The database {self.name} is at revision {_revision(connection)}, which this "
                "version does not know. Upgrade lempc-gateway, or name another database."
            ) from None


def _url(site: Site) -> sa.URL:
    try:
        url = sa.make_url(site.file.database or f"sqlite:///{site.stem}.db")
    except (ArgumentError, ValueError):
        raise BadInputError(
            f"{site.path}: database: is not a database URL. "
            "Write it like sqlite:///plant.db or postgresql://user@host/name."
        ) from None
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        return url
    if url.database in (None, "", ":memory:"):
        raise BadInputError(f"{site.path}: database: SQLite needs a file, like sqlite:///plant.db.")
    file = site.resolve(url.database or "")
    with contextlib.suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
    return url.set(database=str(file))


def _revision(connection: sa.Connection) -> str | None:
    if not sa.inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(sa.text("SELECT version_num FROM alembic_version"))


def _use_write_ahead_log(connection: sqlite3.Connection, _: Any) -> None:
    """With it, a long export does not lock a running gateway out."""
    connection.text_factory = lambda data: data.decode(errors="replace")
    with contextlib.suppress(sqlite3.OperationalError):
        connection.execute("PRAGMA journal_mode=WAL")
