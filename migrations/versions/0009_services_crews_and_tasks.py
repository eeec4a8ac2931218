"""Services' meters with the view `service_due`, shared crews, and the runs of timed tasks."""

import sqlalchemy as sa
from alembic import op

from gateway.connections.store.column_types import Instant, Text

revision = "0009"
down_revision = "0008"

_COUNTED = "run_hours", "starts", "travel", "days"


def upgrade() -> None:
    op.add_column("maintenance_window", sa.Column("service", Text))
    op.create_table(
        "service_meter",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("service", Text(200), primary_key=True),
        sa.Column("actuator", Text, nullable=False),
        *(sa.Column(name, sa.Double, nullable=False) for name in _COUNTED),
        sa.Column("unknown_hours", sa.Double, nullable=False),
        *(sa.Column(f"every_{name}", sa.Double) for name in _COUNTED),
        sa.Column("used", sa.Double, nullable=False),
        sa.Column("serviced_at", Instant),
        sa.Column("counted_at", Instant, nullable=False),
        sa.Column("due_at", Instant),
        sa.Column("due_by", Text),
        sa.Column("retired_at", Instant),
        sa.Column("record", sa.JSON, nullable=False),
    )
    op.create_table(
        "meter_reading",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("plant", Text, nullable=False),
        sa.Column("service", Text, nullable=False),
        sa.Column("read_at", Text),
        *(sa.Column(name, sa.Double) for name in _COUNTED),
        sa.Column("window_id", sa.Integer),
        sa.Column("window_start", Text(200)),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "reading_by_window",
        "meter_reading",
        ["window_id", "window_start"],
        unique=True,
        mssql_where=sa.text("window_id IS NOT NULL"),
    )
    op.create_table(
        "crew_pool",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("pool", Text(200), nullable=False),
        sa.Column("size", sa.Integer, nullable=False),
    )
    op.create_table(
        "task_run",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("task", Text(64), primary_key=True),
        sa.Column("runs", sa.BigInteger, nullable=False),
        sa.Column("began_at", Instant, nullable=False),
        sa.Column("succeeded_at", Instant),
        sa.Column("trouble", Text),
    )
    op.execute(_service_due())


def _service_due() -> str:
    """A window is a service's by its column `service`, or by naming that as its actuator."""
    intervals = ", ".join(f"m.every_{name}" for name in _COUNTED)
    return f"""CREATE VIEW service_due AS
        SELECT m.plant, m.service, m.actuator, m.run_hours, m.starts, m.travel, m.days,
            m.unknown_hours, {intervals}, m.used, m.serviced_at, m.counted_at, m.due_at, m.due_by,
            booked.id AS window_id, booked.starts_at AS booked_for
        FROM service_meter AS m
        LEFT JOIN maintenance_window AS booked ON booked.id = (
            SELECT min(w.id) FROM maintenance_window AS w
            WHERE lower(trim(w.plant)) = lower(m.plant)
            AND lower(trim(w.status)) NOT IN ('done', 'cancelled', 'canceled', 'invalid')
            AND (lower(trim(w.service)) = lower(m.service)
                OR (lower(trim(w.actuator)) = lower(m.service) AND m.service <> m.actuator)))
        WHERE m.retired_at IS NULL"""
