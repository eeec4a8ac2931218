"""The tables as the code sees them. The migrations create them."""

from datetime import UTC, datetime

import sqlalchemy as sa

REVISION = "0001"
"""The newest migration."""

metadata = sa.MetaData()
_RowId = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


class Instant(sa.TypeDecorator[datetime]):
    """Stored in UTC without a zone, so that no setting of a server or session can shift it."""

    impl = sa.DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


# People type these times. PostgreSQL's `timestamp` would drop an offset without a word, and its
# `timestamptz` would read a time without one in the session's zone. Text loses nothing.
windows = sa.Table(
    "maintenance_window",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant", sa.Text, nullable=False),
    sa.Column("actuator", sa.Text, nullable=False),
    sa.Column("starts_at", sa.Text, nullable=False),
    sa.Column("ends_at", sa.Text, nullable=False),
    sa.Column("note", sa.Text, server_default=""),
    sa.Column("status", sa.Text, nullable=False, server_default="planned"),
    sa.Column("reason", sa.Text),
    sqlite_autoincrement=True,
)

cycles = sa.Table(
    "cycle",
    metadata,
    sa.Column("id", _RowId, primary_key=True),
    sa.Column("uid", sa.String(32), nullable=False, unique=True),
    sa.Column("plant", sa.Text, nullable=False),
    sa.Column("time", Instant, nullable=False),
    sa.Column("recorded_at", Instant, nullable=False),
    sa.Column("authority", sa.Text, nullable=False),
    sa.Column("measurements", sa.JSON, nullable=False),
    sa.Column("estimates", sa.JSON, nullable=False),
    sa.Column("inputs", sa.JSON, nullable=False),
    sa.Column("moves", sa.JSON, nullable=False),
    sa.Column("profit", sa.Double),
    sa.Column("mode", sa.Text, nullable=False),
    sa.Column("configuration", sa.JSON, nullable=False),
    sa.Column("lyapunov", sa.Double, nullable=False),
    sa.Column("level", sa.Double, nullable=False),
    sa.Column("solve_ms", sa.Double, nullable=False),
    sa.Column("result", sa.Text, nullable=False),
    sa.Column("reason", sa.Text, nullable=False),
    sa.Column("checkpoint", sa.JSON, nullable=False),
    sa.Index("cycle_by_time", "plant", "time"),
)

events = sa.Table(
    "event",
    metadata,
    sa.Column("id", _RowId, primary_key=True),
    sa.Column("uid", sa.String(32), nullable=False, unique=True),
    sa.Column("plant", sa.Text, nullable=False),
    sa.Column("time", Instant, nullable=False),
    sa.Column("recorded_at", Instant, nullable=False),
    sa.Column("severity", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("message", sa.Text, nullable=False),
    sa.Index("event_by_time", "plant", "time"),
)

limits = sa.Table(
    "operator_limit",
    metadata,
    sa.Column("plant", sa.String(200), primary_key=True),
    sa.Column("variable", sa.String(200), primary_key=True),
    sa.Column("low", sa.Double),
    sa.Column("high", sa.Double),
)

leases = sa.Table(
    "gateway_lease",
    metadata,
    sa.Column("plant", sa.String(200), primary_key=True),
    sa.Column("holder", sa.Text, nullable=False),
    sa.Column("renewals", sa.BigInteger, nullable=False),
)
