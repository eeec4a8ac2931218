"""The calendar, the history, operator limits and the lease."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    row_id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    op.create_table(
        "maintenance_window",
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
    op.create_table(
        "cycle",
        sa.Column("id", row_id, primary_key=True),
        sa.Column("uid", sa.String(32), nullable=False, unique=True),
        sa.Column("plant", sa.Text, nullable=False),
        sa.Column("time", sa.DateTime, nullable=False),
        sa.Column("recorded_at", sa.DateTime, nullable=False),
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
    op.create_table(
        "event",
        sa.Column("id", row_id, primary_key=True),
        sa.Column("uid", sa.String(32), nullable=False, unique=True),
        sa.Column("plant", sa.Text, nullable=False),
        sa.Column("time", sa.DateTime, nullable=False),
        sa.Column("recorded_at", sa.DateTime, nullable=False),
        sa.Column("severity", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.Index("event_by_time", "plant", "time"),
    )
    op.create_table(
        "operator_limit",
        sa.Column("plant", sa.String(200), primary_key=True),
        sa.Column("variable", sa.String(200), primary_key=True),
        sa.Column("low", sa.Double),
        sa.Column("high", sa.Double),
    )
    op.create_table(
        "gateway_lease",
        sa.Column("plant", sa.String(200), primary_key=True),
        sa.Column("holder", sa.Text, nullable=False),
        sa.Column("renewals", sa.BigInteger, nullable=False),
    )
