"""Times within a health finding, who ran a day and from which files, and accepted levels."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("health_finding", sa.Column("spans", sa.JSON))
    op.add_column("health_finding", sa.Column("remedy", sa.Text))
    op.add_column("health_day", sa.Column("files_key", sa.Text))
    op.add_column("health_run", sa.Column("author", sa.Text))
    op.add_column("health_note", sa.Column("accepts_level", sa.Boolean))
