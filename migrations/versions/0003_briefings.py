"""What each cycle was given, for a replay."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("cycle", sa.Column("briefing", sa.JSON))
