"""Laboratory values, each with the time at which its sample was taken."""

import sqlalchemy as sa
from alembic import op

from gateway.connections.store.column_types import Text

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "lab_result",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("plant", Text, nullable=False),
        sa.Column("output", Text, nullable=False),
        sa.Column("sampled_at", Text, nullable=False),
        sa.Column("value", sa.Double, nullable=False),
        sqlite_autoincrement=True,
    )
