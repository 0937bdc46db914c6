"""The results of the daily run. They are derived from waveforms, so a rerun replaces them."""

from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
)

from metrology.store.tables.columns import UtcTime, id_column, known_columns, metadata, reference

# Apart from the registry's channels, because data without metadata are assessed too.
health_channel = Table(
    "health_channel",
    metadata,
    id_column(),
    *(Column(name, Text, nullable=False) for name in ("network", "station", "location", "channel")),
    UniqueConstraint("network", "station", "location", "channel"),
)

health_run = Table(
    "health_run",
    metadata,
    Column("day", Date, primary_key=True),
    Column("computed_at", UtcTime, nullable=False),
    # An earlier day has changed since, so this one has to be assessed again from its measurements.
    Column("needs_review", Boolean, nullable=False),
    # Who started the last run that measured any of the day; NULL if that was not recorded.
    Column("author", Text),
)


def _channel_day() -> list[Any]:
    return [
        Column("day", Date, primary_key=True),
        Column("channel_id", Integer, ForeignKey("health_channel.id"), primary_key=True),
    ]


health_day = Table(
    "health_day",
    metadata,
    *_channel_day(),
    Column("kind", Text, nullable=False),
    Column("verdict", Text, nullable=False),
    Column("good_for_arrival_times", Boolean, nullable=False),
    Column("good_for_amplitudes", Boolean, nullable=False),
    Column("availability_percent", Double, nullable=False),
    Column("gaps", Integer, nullable=False),
    Column("overlaps", Integer, nullable=False),
    # Stands for the responses and orientations that were used; NULL if the day was unreadable.
    Column("metadata_key", Text),
    # Stands for the station's files as they then were; NULL or empty if that is not known.
    Column("files_key", Text),
    Index(None, "channel_id", "day"),
)

health_finding = Table(
    "health_finding",
    metadata,
    *_channel_day(),
    Column("code", Text, primary_key=True),
    # The first day of the incident. With the channel and the code, it identifies the incident.
    Column("since", Date, nullable=False),
    # True on the one row that says that the incident was over on this day.
    Column("cleared", Boolean, nullable=False),
    Column("severity", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("cause", Text, nullable=False),
    Column("evidence", JSON, nullable=False),
    # Pairs of seconds of the day; NULL or none for the whole day.
    Column("spans", JSON),
    # NULL for the usual advice of the code.
    Column("remedy", Text),
    Index(None, "channel_id", "code", "since", "day", "cleared"),
)

# Compressed, and apart from health_day so that lists never read it.
health_detail = Table(
    "health_detail",
    metadata,
    *_channel_day(),
    Column("memory", LargeBinary, nullable=False),
    Column("measurement", LargeBinary, nullable=False),
    Column("envelope", LargeBinary),
    Column("hourly_db", LargeBinary),
    Index(None, "channel_id", "day"),
)

# A note belongs to whichever incident covers its day, so it outlasts any rerun.
health_note = Table(
    "health_note",
    metadata,
    id_column(),
    *known_columns(),
    reference("channel_id", "health_channel", index=True),
    Column("code", Text, nullable=False),
    Column("day", Date, nullable=False),
    Column("acknowledges", Boolean, nullable=False),
    Column("text", Text, nullable=False),
    # After this note's day, the channel's usual level is learnt anew.
    Column("accepts_level", Boolean),
)
