"""A site's database as any SQL client sees it."""

import sqlalchemy as sa

from gateway.base.instants import from_seconds


def execute(site, statement, **values):
    url = sa.make_url(site.file.database or "sqlite:///site.db")
    if url.get_backend_name() == "sqlite":
        url = url.set(database=str(site.folder / url.database))
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    with engine.begin() as connection:
        result = connection.execute(sa.text(statement), values)
        return result.all() if result.returns_rows else None


def book(site, actuator, start, end):
    """With the statement that the manual gives. Times are text, or seconds since 1970."""
    start, end = (
        t if isinstance(t, str) else f"{from_seconds(t):%Y-%m-%d %H:%M:%S.%f}" for t in (start, end)
    )
    execute(
        site,
        "INSERT INTO maintenance_window (plant, actuator, starts_at, ends_at) "
        "VALUES (:plant, :actuator, :start, :end)",
        plant=site.plant.name,
        actuator=actuator,
        start=start,
        end=end,
    )


def statuses(site):
    return [
        status for (status,) in execute(site, "SELECT status FROM maintenance_window ORDER BY id")
    ]
