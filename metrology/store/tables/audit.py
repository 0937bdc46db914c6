"""The evidence and results of audits. They are derived from waveforms, so a rerun replaces them."""

from sqlalchemy import JSON, Boolean, Column, Double, Integer, LargeBinary, Table, Text

from metrology.store.tables.columns import UtcTime, id_column, metadata, reference

audit_reading = Table(
    "audit_reading",
    metadata,
    # NET.STA.LOC.BH, and the earthquake's origin time.
    Column("sensor", Text, primary_key=True),
    Column("time", UtcTime, primary_key=True),
    # Compressed JSON.
    Column("reading", LargeBinary, nullable=False),
)

audit_correlation = Table(
    "audit_correlation",
    metadata,
    Column("window_s", Integer, primary_key=True),
    Column("first_station", Text, primary_key=True),
    Column("second_station", Text, primary_key=True),
    Column("band", Text, primary_key=True),
    Column("distance_km", Double, primary_key=True),
    Column("start_time", UtcTime, primary_key=True),
    # Whether someone has chosen this window as part of the pair's reference.
    Column("is_reference", Boolean, nullable=False),
    # Little-endian 16-bit floats, with zero lag in the middle.
    Column("samples", LargeBinary, nullable=False),
)

audit_clock = Table(
    "audit_clock",
    metadata,
    Column("window_s", Integer, primary_key=True),
    Column("station", Text, primary_key=True),
    Column("start_time", UtcTime, primary_key=True),
    Column("offset_s", Double, nullable=False),
    Column("uncertainty_s", Double, nullable=False),
    Column("pairs", Integer, nullable=False),
)

# What the daily health results take over, for each day that the span reaches into.
audit_finding = Table(
    "audit_finding",
    metadata,
    id_column(),
    # The sensor or station that was audited, and the noise window's length; 0 for earthquakes.
    Column("subject", Text, nullable=False),
    Column("window_s", Integer, nullable=False),
    reference("channel_id", "health_channel", index=True),
    Column("code", Text, nullable=False),
    Column("start_time", UtcTime, nullable=False),
    Column("end_time", UtcTime),
    Column("last_seen", UtcTime, nullable=False),
    Column("message", Text, nullable=False),
    Column("remedy", Text, nullable=False),
    Column("evidence", JSON, nullable=False),
)
