"""Fits that run in the background."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "fit_job",
        sa.Column("id", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("options", sa.JSON, nullable=False),
        sa.Column("author", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("submitted_at", sa.DateTime, nullable=False),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("alive_at", sa.DateTime, nullable=False),
        sa.Column("calibration", sa.Integer),
        sa.PrimaryKeyConstraint("id", name="pk_fit_job"),
        sa.ForeignKeyConstraint(["calibration"], ["calibration.id"], name="fk_fit_job_calibration"),
    )
    op.create_index("ix_fit_job_state", "fit_job", ["state"])
    op.create_table(
        "fit_job_file",
        sa.Column("job_id", sa.Integer, nullable=False),
        sa.Column("role", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("job_id", "role", name="pk_fit_job_file"),
        sa.ForeignKeyConstraint(["job_id"], ["fit_job.id"], name="fk_fit_job_file_job_id"),
    )
