"""The cost that each window's last verdict predicted, even if that verdict no longer stands."""

import sqlalchemy as sa

from gateway.connections.store.database import Database
from gateway.connections.store.schema import verdicts, windows


def predicted_costs(database: Database) -> dict[int, float]:
    """Return the costs by window id. A verdict on another actuator or start does not count."""
    query = sa.select(verdicts.c.window_id, verdicts.c.expected_cost).where(
        verdicts.c.window_id == windows.c.id,
        verdicts.c.actuator == windows.c.actuator,
        verdicts.c.starts_at == windows.c.starts_at,
        verdicts.c.expected_cost.is_not(None),
    )
    with database.transaction() as connection:
        return {row.window_id: row.expected_cost for row in connection.execute(query)}
