"""Isolations, alarms, and triggers that bring changes made by SQL into the audit trail."""

import time
import uuid
from collections.abc import Iterator

import sqlalchemy as sa
from alembic import op

from gateway.base.errors import BadInputError
from gateway.base.instants import parse_instant
from gateway.connections.store.column_types import MYSQL, Instant, Text

revision = "0004"
down_revision = "0003"

# For each table: the subject of a row, and what the audit trail shows of it.
_AUDITED = {
    "maintenance_window": (
        "'window ' || {row}.id",
        ("plant", "actuator", "starts_at", "ends_at", "note", "status"),
    ),
    "operator_limit": ("{row}.variable", ("plant", "variable", "low", "high")),
}
_VERBS = {"INSERT": ("NEW",), "UPDATE": ("OLD", "NEW"), "DELETE": ("OLD",)}
_INSERT = "INSERT INTO audit (uid, plant, time, recorded_at, who, action, subject, before, after)"
_NOT_OURS = "NOT EXISTS (SELECT 1 FROM own_change)"


def upgrade() -> None:
    isolations = op.create_table(
        "isolation",
        sa.Column("uid", Text(32), primary_key=True),
        sa.Column("plant", Text(200), nullable=False),
        sa.Column("endpoint", Text, nullable=False),
        sa.Column("standing", sa.Boolean, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("record", sa.JSON, nullable=False),
        sa.Index("isolation_by_standing", "standing"),
    )
    op.create_table(
        "safe_to_isolate",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("window_id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("actuator", Text, nullable=False),
        sa.Column("starts_at", Text, nullable=False),
        sa.Column("ends_at", Text, nullable=False),
        sa.Column("given_at", Instant, nullable=False),
        sa.Column("lapses_at", Instant, nullable=False),
        sa.Column("boot", Text, nullable=False),
        sa.Column("uptime", sa.Double, nullable=False),
    )
    op.create_table(
        "alarm",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("subject", Text(200), primary_key=True),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("record", sa.JSON, nullable=False),
    )
    op.create_table("own_change", sa.Column("uid", Text(32), primary_key=True))
    dialects = {"postgresql": _postgresql, "sqlite": _sqlite} | dict.fromkeys(MYSQL, _mysql)
    triggers = dialects.get(op.get_bind().dialect.name)
    for statement in triggers() if triggers else ():
        op.execute(statement)
    op.bulk_insert(isolations, list(_windows_under_way()))


def _sqlite() -> Iterator[str]:
    now = "strftime('%Y-%m-%d %H:%M:%f000', 'now')"
    # A column may hold anything, and JSON takes no blob.
    value = "CASE typeof({0}) WHEN 'blob' THEN CAST({0} AS TEXT) ELSE {0} END"
    for table, verb, plants, subject, before, after in _lines("json_object", value):
        yield f"""CREATE TRIGGER {table}_audit_{verb.lower()} AFTER {verb} ON {table} BEGIN
            {_INSERT} SELECT lower(hex(randomblob(16))), CAST(plant AS TEXT), {now}, {now},
            'an SQL client', 'sql', {subject}, {before}, {after}
            FROM ({plants}) WHERE {_NOT_OURS} AND {before} IS NOT {after}; END"""


def _postgresql() -> Iterator[str]:
    """The functions run as their owner, so that a planner's role needs no new grant."""
    now = "(clock_timestamp() AT TIME ZONE 'UTC')"
    for table, verb, plants, subject, before, after in _lines("json_build_object", "{0}"):
        name = f"{table}_audit_{verb.lower()}"
        yield f"""CREATE FUNCTION {name}() RETURNS trigger
            LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$ BEGIN
            {_INSERT} SELECT md5(random() || ' ' || clock_timestamp()), plant, {now}, {now},
            session_user || ' by SQL', 'sql', {subject},
            CAST({before} AS json), CAST({after} AS json) FROM ({plants}) AS plants
            WHERE {_NOT_OURS} AND CAST({before} AS text) IS DISTINCT FROM CAST({after} AS text);
            RETURN NULL; END $$"""
        yield f"""CREATE TRIGGER {name} AFTER {verb} ON {table}
            FOR EACH ROW EXECUTE FUNCTION {name}()"""


def _mysql() -> Iterator[str]:
    """A variable stands in for `own_change`, which a planner's transaction would lock."""
    insert, now = _INSERT.replace("before", "`before`"), "UTC_TIMESTAMP(6)"
    for table, verb, plants, subject, before, after in _lines("JSON_OBJECT", "{0}"):
        yield f"""CREATE TRIGGER {table}_audit_{verb.lower()} AFTER {verb} ON {table} FOR EACH ROW
            IF @lempc_own_change IS NULL
            AND NOT (CAST({before} AS BINARY) <=> CAST({after} AS BINARY)) THEN
            {insert} SELECT REPLACE(UUID(), '-', ''), LEFT(plant, 200), {now}, {now},
            CONCAT(SUBSTRING_INDEX(USER(), '@', 1), ' by SQL'), 'sql',
            CONCAT({subject.replace(" ||", ",")}), {before}, {after} FROM ({plants}) AS plants;
            END IF"""


def _lines(build: str, value: str) -> Iterator[tuple[str, ...]]:
    """A row that is given to another plant goes into the trail of both."""
    for table, (subject, columns) in _AUDITED.items():
        for verb, rows in _VERBS.items():
            plants = " UNION ".join(f"SELECT {row}.plant AS plant" for row in rows)
            sides = dict.fromkeys(("OLD", "NEW"), "NULL")
            for row in rows:
                pairs = (f"'{each}', {value.format(f'{row}.{each}')}" for each in columns)
                sides[row] = f"{build}({', '.join(pairs)})"
            yield table, verb, plants, subject.format(row=rows[-1]), *sides.values()


def _windows_under_way() -> Iterator[dict[str, object]]:
    """Those that a gateway had shown as ready or as begun, of which only the row has a record."""
    connection = op.get_bind()
    query = sa.text(
        "SELECT id, plant, actuator, starts_at, ends_at, status FROM maintenance_window "
        "WHERE status IN ('ready', 'active', 'at_risk')"
    )
    for row in connection.execute(query).all():
        start, end = _seconds(row.starts_at), _seconds(row.ends_at)
        if row.status == "at_risk" and not (start and end and start <= time.time() < end):
            continue
        # With no end that can be read, there is none for the clock to reach.
        unreadable, start = not (start and end and start < end), start or time.time()
        outage = {"actuator": str(row.actuator).strip(), "start": start}
        outage["end"] = start + 1 if unreadable else end
        uid = uuid.uuid4().hex
        record = {"uid": uid, "window_id": row.id, "outage": outage, "confirm": unreadable}
        record["begun"] = row.status != "ready"
        yield {
            "uid": uid,
            "plant": str(row.plant).strip()[:200],
            "endpoint": "",
            "standing": True,
            "revision": 0,
            "record": {"isolation": record},
        }


def _seconds(text: object) -> float | None:
    try:
        return parse_instant(str(text)).timestamp()
    except BadInputError:
        return None
