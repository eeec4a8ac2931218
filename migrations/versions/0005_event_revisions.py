"""The newest revision seen of each iCalendar event."""

import sqlalchemy as sa
from alembic import op

from gateway.connections.store.column_types import Text

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "event_revision",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("source", Text(64), primary_key=True),
        sa.Column("sequence", sa.Integer, nullable=False),
        sa.Column("stamp", sa.BigInteger),
        sa.Column("cancelled", sa.Boolean, nullable=False),
    )
