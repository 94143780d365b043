"""Keep the days that a replay left out."""

from alembic import op
from sqlalchemy import JSON, Column

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("replays", Column("left_out", JSON, nullable=False, server_default="{}"))
