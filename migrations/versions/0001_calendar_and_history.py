"""The calendar, the history, operator limits and the lease."""

import sqlalchemy as sa
from alembic import op

from gateway.connections.store.column_types import Instant, Text, text_default

revision = "0001"
down_revision = None


def upgrade() -> None:
    row_id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    op.create_table(
        "maintenance_window",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("plant", Text, nullable=False),
        sa.Column("actuator", Text, nullable=False),
        sa.Column("starts_at", Text, nullable=False),
        sa.Column("ends_at", Text, nullable=False),
        sa.Column("note", Text, server_default=text_default("")),
        sa.Column("status", Text, nullable=False, server_default=text_default("planned")),
        sa.Column("reason", Text),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "cycle",
        sa.Column("id", row_id, primary_key=True),
        sa.Column("uid", Text(32), nullable=False, unique=True),
        sa.Column("plant", Text(indexed=True), nullable=False),
        sa.Column("time", Instant, nullable=False),
        sa.Column("recorded_at", Instant, nullable=False),
        sa.Column("authority", Text, nullable=False),
        sa.Column("measurements", sa.JSON, nullable=False),
        sa.Column("estimates", sa.JSON, nullable=False),
        sa.Column("inputs", sa.JSON, nullable=False),
        sa.Column("moves", sa.JSON, nullable=False),
        sa.Column("profit", sa.Double),
        sa.Column("mode", Text, nullable=False),
        sa.Column("configuration", sa.JSON, nullable=False),
        sa.Column("lyapunov", sa.Double, nullable=False),
        sa.Column("level", sa.Double, nullable=False),
        sa.Column("solve_ms", sa.Double, nullable=False),
        sa.Column("result", Text, nullable=False),
        sa.Column("reason", Text, nullable=False),
        sa.Column("checkpoint", sa.JSON, nullable=False),
        sa.Index("cycle_by_time", "plant", "time"),
    )
    op.create_table(
        "event",
        sa.Column("id", row_id, primary_key=True),
        sa.Column("uid", Text(32), nullable=False, unique=True),
        sa.Column("plant", Text(indexed=True), nullable=False),
        sa.Column("time", Instant, nullable=False),
        sa.Column("recorded_at", Instant, nullable=False),
        sa.Column("severity", Text, nullable=False),
        sa.Column("kind", Text, nullable=False),
        sa.Column("message", Text, nullable=False),
        sa.Index("event_by_time", "plant", "time"),
    )
    op.create_table(
        "operator_limit",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("variable", Text(200), primary_key=True),
        sa.Column("low", sa.Double),
        sa.Column("high", sa.Double),
    )
    op.create_table(
        "gateway_lease",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("holder", Text, nullable=False),
        sa.Column("renewals", sa.BigInteger, nullable=False),
    )
