"""Calibrations, their raw records, and the decisions about them."""

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    PrimaryKeyConstraint,
    Table,
    Text,
)

from metrology.store.tables.columns import UtcTime, id_column, known_columns, metadata, reference

record = Table(
    "record",
    metadata,
    Column("sha256", Text, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

calibration = Table(
    "calibration",
    metadata,
    id_column(),
    reference("change_id", "change"),
    reference("channel_id", "channel", index=True),
    reference("instrument_id", "instrument", nullable=True, index=True),
    Column("sensor_mark", Text, nullable=False),
    Column("logger_mark", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("time", UtcTime, nullable=False),
    Column("quality", Text, nullable=False),
    Column("method", Text, nullable=False),
    Column("software", Text, nullable=False),
    Column("fingerprint", Text, nullable=False, index=True),
    reference("as_found_id", "response", nullable=True),
    reference("as_left_id", "response", nullable=True),
    *(
        Column(name, JSON, nullable=False)
        for name in ("parameters", "findings", "settings", "covariance", "details")
    ),
)

calibration_record = Table(
    "calibration_record",
    metadata,
    reference("calibration_id", "calibration"),
    Column("role", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("sha256", Text, ForeignKey("record.sha256"), nullable=False),
    PrimaryKeyConstraint("calibration_id", "role"),
)

measurement = Table(
    "measurement",
    metadata,
    id_column(),
    reference("calibration_id", "calibration", index=True),
    Column("part", Text, nullable=False),
    Column("position", Integer, nullable=False),
    Column("units", Text, nullable=False),
    Column("frequency_hz", Double, nullable=False),
    # The stage whose poles and zeros were measured.
    reference("stage_id", "stage", nullable=True),
    Column("amplitude", Double),
    Column("polarity", Integer),
)

decision = Table(
    "decision",
    metadata,
    id_column(),
    *known_columns(),
    reference("calibration_id", "calibration", index=True),
    Column("status", Text, nullable=False),
    Column("valid_from", UtcTime),
)

# What approval applies: only what the fit moved (`metrology.response.calibrated`).
measured_value = Table(
    "measured_value",
    metadata,
    id_column(),
    reference("calibration_id", "calibration", index=True),
    *(Column(name, Text, nullable=False) for name in ("kind", "part", "units")),
    Column("position", Integer, nullable=False),
    *(Column(name, Double, nullable=False) for name in ("frequency_hz", "value", "imaginary")),
    Column("is_pole", Boolean, nullable=False),
    *(Column(name, Double) for name in ("near_real", "near_imaginary")),
    Column("errors", JSON, nullable=False),
)

# The channel of a calibration whose station or location has been renamed.
calibration_channel = Table(
    "calibration_channel",
    metadata,
    id_column(),
    *known_columns(),
    reference("calibration_id", "calibration", index=True),
    reference("channel_id", "channel"),
)

# The sensor of a calibration, where a later entry has shown it to be another. It is derived.
calibration_instrument = Table(
    "calibration_instrument",
    metadata,
    id_column(),
    *known_columns(),
    reference("calibration_id", "calibration", index=True),
    reference("instrument_id", "instrument", nullable=True),
)
