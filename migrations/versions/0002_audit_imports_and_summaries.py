"""The audit trail, the sources of imported windows, summaries, forecasts, and triggers."""

import sqlalchemy as sa
from alembic import op

from gateway.connections.store.column_types import MYSQL, Instant, Text

revision = "0002"
down_revision = "0001"

_WATCHED = "maintenance_window", "forecast"
# Rows are only ever added on PostgreSQL, so that a planner's open transaction blocks no one. The
# function runs as its owner, so that a planner's role needs no new grant.
_POSTGRESQL = (
    """CREATE FUNCTION note_calendar_change() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT
    AS $$ BEGIN INSERT INTO calendar_change DEFAULT VALUES; RETURN NULL; END $$""",
    *(
        f"""CREATE TRIGGER {table}_changed AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE
        ON {table} FOR EACH STATEMENT EXECUTE FUNCTION note_calendar_change()"""
        for table in _WATCHED
    ),
)
_MYSQL = tuple(
    f"""CREATE TRIGGER {table}_{verb.lower()} AFTER {verb} ON {table}
    FOR EACH ROW INSERT INTO calendar_change () VALUES ()"""
    for table in _WATCHED
    for verb in ("INSERT", "UPDATE", "DELETE")
)
_SQLITE = (
    "INSERT INTO calendar_change (id) VALUES (1)",
    *(
        f"""CREATE TRIGGER {table}_{verb.lower()} AFTER {verb} ON {table}
        BEGIN UPDATE calendar_change SET id = id + 1; END"""
        for table in _WATCHED
        for verb in ("INSERT", "UPDATE", "DELETE")
    ),
)


def upgrade() -> None:
    row_id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    op.add_column("event", sa.Column("details", sa.JSON))
    op.create_table(
        "audit",
        sa.Column("id", row_id, primary_key=True),
        sa.Column("uid", Text(32), nullable=False, unique=True),
        sa.Column("plant", Text(indexed=True), nullable=False),
        sa.Column("time", Instant, nullable=False),
        sa.Column("recorded_at", Instant, nullable=False),
        sa.Column("who", Text, nullable=False),
        sa.Column("action", Text, nullable=False),
        sa.Column("subject", Text, nullable=False),
        sa.Column("before", sa.JSON),
        sa.Column("after", sa.JSON),
        sa.Index("audit_by_time", "plant", "time"),
    )
    op.create_table(
        "window_source",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("source", Text(64), primary_key=True),
        sa.Column("window_id", sa.Integer, nullable=False),
        sa.Column("content", Text(64), nullable=False),
    )
    op.create_table(
        "cycle_summary",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("width", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("start", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("extremes", sa.JSON, nullable=False),
    )
    op.create_table(
        "cycle_summary_mark",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("last_id", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "forecast",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("plant", Text, nullable=False),
        sa.Column("disturbance", Text, nullable=False),
        sa.Column("starts_at", Text, nullable=False),
        sa.Column("value", sa.Double, nullable=False),
    )
    op.create_table("calendar_change", sa.Column("id", row_id, primary_key=True))
    triggers: dict[str, tuple[str, ...]]
    triggers = {"postgresql": _POSTGRESQL, "sqlite": _SQLITE} | dict.fromkeys(MYSQL, _MYSQL)
    for statement in triggers.get(op.get_bind().dialect.name, ()):
        op.execute(statement)
