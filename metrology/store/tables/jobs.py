"""Fits that wait or run in the background. Their results are ordinary calibrations."""

from sqlalchemy import JSON, Column, ForeignKey, Integer, LargeBinary, Table, Text

from metrology.store.tables.columns import UtcTime, id_column, metadata, reference

fit_job = Table(
    "fit_job",
    metadata,
    id_column(),
    Column("kind", Text, nullable=False),
    Column("options", JSON, nullable=False),
    Column("author", Text, nullable=False),
    Column("reason", Text, nullable=False),
    Column("submitted_at", UtcTime, nullable=False),
    Column("state", Text, nullable=False, index=True),
    # The step that is under way, or why the fit failed.
    Column("message", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    # When a server last showed that it was working on the job.
    Column("alive_at", UtcTime, nullable=False),
    reference("calibration", "calibration", nullable=True),
)

fit_job_file = Table(
    "fit_job_file",
    metadata,
    Column("job_id", Integer, ForeignKey("fit_job.id"), primary_key=True),
    Column("role", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("content", LargeBinary, nullable=False),
)
