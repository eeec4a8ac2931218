"""The tables as the code sees them. The migrations create them."""

from typing import Any

import sqlalchemy as sa

from gateway.connections.store.column_types import Instant, Text, text_default

REVISION = "0010"
"""The newest migration."""
EXTERNAL_ID_LENGTH = 200
"""Characters, as in every other indexed name."""

metadata = sa.MetaData()
_RowId = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

# People type these times. PostgreSQL's `timestamp` would drop an offset without a word, and its
# `timestamptz` would read a time without one in the session's zone. Text loses nothing.
windows = sa.Table(
    "maintenance_window",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant", Text, nullable=False),
    sa.Column("actuator", Text, nullable=False),
    sa.Column("starts_at", Text, nullable=False),
    sa.Column("ends_at", Text, nullable=False),
    sa.Column("note", Text, server_default=text_default("")),
    sa.Column("status", Text, nullable=False, server_default=text_default("planned")),
    sa.Column("reason", Text),
    sa.Column("external_id", Text(EXTERNAL_ID_LENGTH)),
    sa.Column("service", Text),
    sa.Index("window_by_external_id", "external_id", "plant", unique=True),
    sqlite_autoincrement=True,
)

verdicts = sa.Table(
    "window_verdict",
    metadata,
    sa.Column("window_id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("outcome", Text, nullable=False),
    sa.Column("judged_at", Instant, nullable=False),
    sa.Column("expected_cost", sa.Double),
    sa.Column("lead_time", sa.Double),
    sa.Column("reason", Text, nullable=False),
    sa.Column("premises", sa.JSON, nullable=False),
    sa.Column("plant", Text, nullable=False),
    sa.Column("actuator", Text, nullable=False),
    sa.Column("starts_at", Text, nullable=False),
    sa.Column("ends_at", Text, nullable=False),
    sa.Column("plant_key", Text(200), nullable=False),
    sa.Column("edition", sa.BigInteger, nullable=False),
    sa.Column("writes", sa.BigInteger, nullable=False),
)
"""A window's last verdict, with its row as it was and the sum of its plant's `premise_change`.

`writes` counts how often the row was written, so that a list need not read it to see a change.
"""

premise_changes = sa.Table(
    "premise_change",
    metadata,
    sa.Column("id", _RowId, primary_key=True),
    sa.Column("plant_key", Text(200), nullable=False),
    sa.Column("source", Text(32), nullable=False),
    sa.Column("changes", sa.BigInteger, nullable=False),
)
"""Triggers count here the changes to the table `source` that outdate a plant's verdicts."""

forecasts = sa.Table(
    "forecast",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant", Text, nullable=False),
    sa.Column("disturbance", Text, nullable=False),
    sa.Column("starts_at", Text, nullable=False),
    sa.Column("value", sa.Double, nullable=False),
)

lab_results = sa.Table(
    "lab_result",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant", Text, nullable=False),
    sa.Column("output", Text, nullable=False),
    sa.Column("sampled_at", Text, nullable=False),
    sa.Column("value", sa.Double, nullable=False),
    sqlite_autoincrement=True,
)

calendar_changes = sa.Table(
    "calendar_change",
    metadata,
    sa.Column("id", _RowId, primary_key=True),
)
"""Triggers change this with any window or forecast, so that a poll need not read those."""

window_sources = sa.Table(
    "window_source",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("source", Text(64), primary_key=True),
    sa.Column("window_id", sa.Integer, nullable=False),
    sa.Column("content", Text(64), nullable=False),
)
"""Which row of which file a window came from, and what that said when it was last imported."""

event_revisions = sa.Table(
    "event_revision",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("source", Text(64), primary_key=True),
    sa.Column("sequence", sa.Integer, nullable=False),
    sa.Column("stamp", sa.BigInteger),
    sa.Column("cancelled", sa.Boolean, nullable=False),
)
"""The newest revision seen of an iCalendar event, also of one that has no window."""


def _record_table(name: str, *columns: sa.Column[Any]) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        sa.Column("id", _RowId, primary_key=True),
        sa.Column("uid", Text(32), nullable=False, unique=True),
        sa.Column("plant", Text(indexed=True), nullable=False),
        sa.Column("time", Instant, nullable=False),
        sa.Column("recorded_at", Instant, nullable=False),
        *columns,
        sa.Index(f"{name}_by_time", "plant", "time"),
    )


cycles = _record_table(
    "cycle",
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
    sa.Column("briefing", sa.JSON(none_as_null=True)),
    sa.Column("positions", sa.JSON(none_as_null=True)),
    sa.Column("version", Text(32)),
)

plant_versions = sa.Table(
    "plant_version",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("version", Text(32), primary_key=True),
    sa.Column("who", Text, nullable=False),
    sa.Column("since", Instant, nullable=False),
    sa.Column("content", Text, nullable=False),
)
"""`content` is JSON kept as text, since MySQL's own type would reorder the variables."""

reload_requests = sa.Table(
    "reload_request",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant", Text, nullable=False),
    sa.Column("version", Text(32), nullable=False),
    sa.Column("who", Text, nullable=False),
    sa.Column("asked_at", Instant, nullable=False),
    sa.Column("stage", Text(32), nullable=False),
    sa.Column("message", Text, nullable=False),
    sa.Column("beats", sa.Integer, nullable=False),
    sqlite_autoincrement=True,
)

events = _record_table(
    "event",
    sa.Column("severity", Text, nullable=False),
    sa.Column("kind", Text, nullable=False),
    sa.Column("message", Text, nullable=False),
    sa.Column("details", sa.JSON(none_as_null=True)),
)

audit = _record_table(
    "audit",
    sa.Column("who", Text, nullable=False),
    sa.Column("action", Text, nullable=False),
    sa.Column("subject", Text, nullable=False),
    sa.Column("before", sa.JSON(none_as_null=True)),
    sa.Column("after", sa.JSON(none_as_null=True)),
)

summaries = sa.Table(
    "cycle_summary",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("width", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("start", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("extremes", sa.JSON, nullable=False),
)
"""By name, the least and the most in `width` seconds from `start`, in seconds since 1970."""

summary_marks = sa.Table(
    "cycle_summary_mark",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("last_id", sa.BigInteger, nullable=False),
)
"""The summaries hold every cycle up to this one."""

limits = sa.Table(
    "operator_limit",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("variable", Text(200), primary_key=True),
    sa.Column("low", sa.Double),
    sa.Column("high", sa.Double),
)

leases = sa.Table(
    "gateway_lease",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("holder", Text, nullable=False),
    sa.Column("renewals", sa.BigInteger, nullable=False),
)

isolations = sa.Table(
    "isolation",
    metadata,
    sa.Column("uid", Text(32), primary_key=True),
    sa.Column("plant", Text(200), nullable=False),
    sa.Column("endpoint", Text, nullable=False),
    sa.Column("standing", sa.Boolean, nullable=False),
    sa.Column("revision", sa.Integer, nullable=False),
    sa.Column("record", sa.JSON, nullable=False),
    sa.Index("isolation_by_standing", "standing"),
)

clearances = sa.Table(
    "safe_to_isolate",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("window_id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("actuator", Text, nullable=False),
    sa.Column("starts_at", Text, nullable=False),
    sa.Column("ends_at", Text, nullable=False),
    sa.Column("given_at", Instant, nullable=False),
    sa.Column("lapses_at", Instant, nullable=False),
    sa.Column("boot", Text, nullable=False),
    sa.Column("uptime", sa.Double, nullable=False),
    sa.Column("typed_plant", Text),
    sa.Column("typed_actuator", Text),
)
"""The last two are the names as the window's row has them, since a view knows no aliases."""

alarms = sa.Table(
    "alarm",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("subject", Text(200), primary_key=True),
    sa.Column("revision", sa.Integer, nullable=False),
    sa.Column("record", sa.JSON, nullable=False),
)

_COUNTED = "run_hours", "starts", "travel", "days"

service_meters = sa.Table(
    "service_meter",
    metadata,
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
"""`record` is the meter itself. The other columns show it to the view `service_due`."""

meter_readings = sa.Table(
    "meter_reading",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant", Text, nullable=False),
    sa.Column("service", Text, nullable=False),
    sa.Column("read_at", Text),
    *(sa.Column(name, sa.Double) for name in _COUNTED),
    sa.Column("window_id", sa.Integer),
    sa.Column("window_start", Text(200)),
    sa.Index(
        "reading_by_window",
        "window_id",
        "window_start",
        unique=True,
        mssql_where=sa.text("window_id IS NOT NULL"),
    ),
    sqlite_autoincrement=True,
)

crew_pools = sa.Table(
    "crew_pool",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("pool", Text(200), nullable=False),
    sa.Column("size", sa.Integer, nullable=False),
)

task_runs = sa.Table(
    "task_run",
    metadata,
    sa.Column("plant", Text(200), primary_key=True),
    sa.Column("task", Text(64), primary_key=True),
    sa.Column("runs", sa.BigInteger, nullable=False),
    sa.Column("began_at", Instant, nullable=False),
    sa.Column("succeeded_at", Instant),
    sa.Column("trouble", Text),
)
"""The last run of each timed task. `trouble` is empty after a success, and null until it ends."""

own_changes = sa.Table("own_change", metadata, sa.Column("uid", Text(32), primary_key=True))
"""A row here, which is never committed, keeps the triggers from auditing that transaction."""
