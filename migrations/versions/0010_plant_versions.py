"""The versions of a plant file, the one that each cycle ran on, and the requests to reload it."""

import sqlalchemy as sa
from alembic import op

from gateway.connections.store.column_types import Instant, Text

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("cycle", sa.Column("version", Text(32)))
    op.create_table(
        "plant_version",
        sa.Column("plant", Text(200), primary_key=True),
        sa.Column("version", Text(32), primary_key=True),
        sa.Column("who", Text, nullable=False),
        sa.Column("since", Instant, nullable=False),
        sa.Column("content", Text, nullable=False),
    )
    op.create_table(
        "reload_request",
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
