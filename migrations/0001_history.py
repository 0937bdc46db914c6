"""The history, responses, calibrations and users, and the guards that the database keeps itself."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

#: Rows of these are never changed.
PERMANENT = (
    "channel",
    "instrument",
    "stage",
    "root",
    "response",
    "response_stage",
    "calibration",
    "calibration_record",
    "measurement",
    "record",
)
#: Rows of these can only have their known-span closed, once.
CLOSABLE = (
    "network_epoch",
    "station_epoch",
    "declared_epoch",
    "served_epoch",
    "installation",
    "swap",
    "correction",
    "decision",
)
#: One channel has one epoch at a time in these.
EXCLUSIVE = ("declared_epoch", "served_epoch")
REWRITE = "the history is never overwritten or deleted"


def upgrade() -> None:
    _create_tables()
    if op.get_bind().dialect.name == "sqlite":
        _guard_sqlite()
    else:
        _guard_postgres()


def _guard_sqlite() -> None:
    def trigger(name: str, event: str, table: str, condition: str, message: str) -> None:
        op.execute(
            f"CREATE TRIGGER {table}_{name} BEFORE {event} ON {table} WHEN {condition} "
            f"BEGIN SELECT RAISE(ABORT, '{message}'); END"
        )

    for table in (*PERMANENT, *CLOSABLE, "change"):
        trigger("no_delete", "DELETE", table, "1", REWRITE)
    for table in PERMANENT:
        trigger("no_update", "UPDATE", table, "1", REWRITE)
    for table in CLOSABLE:
        trigger("no_update", f"UPDATE OF {_fixed_columns(table)}", table, "1", REWRITE)
        trigger("closed_once", "UPDATE", table, "OLD.known_to IS NOT NULL", REWRITE)
    for table in EXCLUSIVE:
        overlap = (
            f"NEW.known_to IS NULL AND EXISTS (SELECT 1 FROM {table} "
            "WHERE channel_id = NEW.channel_id AND known_to IS NULL "
            "AND max(ifnull(start_time, ''), ifnull(NEW.start_time, '')) "
            "< min(ifnull(end_time, 'open'), ifnull(NEW.end_time, 'open')))"
        )
        trigger("no_overlap", "INSERT", table, overlap, "two epochs of one channel would overlap")


def _guard_postgres() -> None:
    def trigger(name: str, event: str, table: str, condition: str = "true") -> None:
        op.execute(
            f"CREATE TRIGGER {table}_{name} BEFORE {event} ON {table} FOR EACH ROW "
            f"WHEN ({condition}) EXECUTE FUNCTION refuse_rewrite()"
        )

    op.execute(
        "CREATE FUNCTION refuse_rewrite() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
        f"RAISE EXCEPTION '{REWRITE}' USING ERRCODE = 'integrity_constraint_violation'; END $$"
    )
    for table in (*PERMANENT, *CLOSABLE, "change"):
        trigger("no_delete", "DELETE", table)
    for table in PERMANENT:
        trigger("no_update", "UPDATE", table)
    for table in CLOSABLE:
        trigger("no_update", f"UPDATE OF {_fixed_columns(table)}", table)
        trigger("closed_once", "UPDATE", table, "OLD.known_to IS NOT NULL")
    for table in EXCLUSIVE:
        # The channel as a one-point range needs no extension, and so no superuser.
        op.execute(
            f"ALTER TABLE {table} ADD CONSTRAINT {table}_no_overlap EXCLUDE USING gist "
            "(int4range(channel_id, channel_id, '[]') WITH &&, "
            "tsrange(start_time, end_time) WITH &&) "
            "WHERE (known_to IS NULL AND (start_time < end_time) IS NOT FALSE)"
        )


def _fixed_columns(table: str) -> str:
    names = (column["name"] for column in sa.inspect(op.get_bind()).get_columns(table))
    return ", ".join(f'"{name}"' for name in names if name != "known_to")


def _create_tables() -> None:
    op.create_table(
        "account",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text()),
        sa.Column("disabled", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_account")),
        sa.UniqueConstraint("name", name=op.f("uq_account_name")),
    )
    op.create_table(
        "change",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("recorded_at", sa.DateTime(), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_change")),
        sa.UniqueConstraint("recorded_at", name=op.f("uq_change_recorded_at")),
    )
    op.create_table(
        "channel",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("station", sa.Text(), nullable=False),
        sa.Column("location", sa.Text(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_channel")),
        sa.UniqueConstraint(
            "station",
            "network",
            "channel",
            "location",
            name=op.f("uq_channel_station_network_channel_location"),
        ),
    )
    op.create_table(
        "instrument",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("identity", sa.Text(), nullable=False),
        sa.Column("manufacturer", sa.Text()),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("serial", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_instrument")),
        sa.UniqueConstraint("identity", "role", name=op.f("uq_instrument_identity_role")),
    )
    op.create_table(
        "record",
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("sha256", name=op.f("pk_record")),
    )
    op.create_table(
        "response",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("sensitivity", sa.Double()),
        sa.Column("frequency_hz", sa.Double()),
        sa.Column("input_units", sa.Text()),
        sa.Column("output_units", sa.Text()),
        sa.Column("polynomial", sa.JSON(none_as_null=True)),
        sa.Column("xml", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_response")),
        sa.UniqueConstraint("digest", name=op.f("uq_response_digest")),
    )
    op.create_table(
        "stage",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text()),
        sa.Column("name", sa.Text()),
        sa.Column("description", sa.Text()),
        sa.Column("input_units", sa.Text()),
        sa.Column("output_units", sa.Text()),
        sa.Column("gain", sa.Double()),
        sa.Column("gain_frequency_hz", sa.Double()),
        sa.Column("domain", sa.Text()),
        sa.Column("normalization_factor", sa.Double()),
        sa.Column("normalization_frequency_hz", sa.Double()),
        sa.Column("coefficients", sa.JSON(none_as_null=True)),
        sa.Column("input_rate_hz", sa.Double()),
        sa.Column("decimation_factor", sa.Integer()),
        sa.Column("decimation_offset", sa.Integer()),
        sa.Column("delay_s", sa.Double()),
        sa.Column("correction_s", sa.Double()),
        sa.Column("xml", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_stage")),
        sa.UniqueConstraint("digest", name=op.f("uq_stage_digest")),
    )
    op.create_table(
        "calibration",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("change_id", sa.Integer(), nullable=False),
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.Column("instrument_id", sa.Integer()),
        sa.Column("sensor_mark", sa.Text(), nullable=False),
        sa.Column("logger_mark", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("time", sa.DateTime(), nullable=False),
        sa.Column("quality", sa.Text(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("software", sa.Text(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("as_found_id", sa.Integer()),
        sa.Column("as_left_id", sa.Integer()),
        sa.Column("parameters", sa.JSON(), nullable=False),
        sa.Column("findings", sa.JSON(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("covariance", sa.JSON(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["as_found_id"], ["response.id"], name=op.f("fk_calibration_as_found_id")
        ),
        sa.ForeignKeyConstraint(
            ["as_left_id"], ["response.id"], name=op.f("fk_calibration_as_left_id")
        ),
        sa.ForeignKeyConstraint(
            ["change_id"], ["change.id"], name=op.f("fk_calibration_change_id")
        ),
        sa.ForeignKeyConstraint(
            ["channel_id"], ["channel.id"], name=op.f("fk_calibration_channel_id")
        ),
        sa.ForeignKeyConstraint(
            ["instrument_id"], ["instrument.id"], name=op.f("fk_calibration_instrument_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_calibration")),
    )
    op.create_index(op.f("ix_calibration_channel_id"), "calibration", ["channel_id"], unique=False)
    op.create_index(
        op.f("ix_calibration_fingerprint"), "calibration", ["fingerprint"], unique=False
    )
    op.create_index(
        op.f("ix_calibration_instrument_id"), "calibration", ["instrument_id"], unique=False
    )
    op.create_table(
        "correction",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("start_time", sa.DateTime()),
        sa.Column("end_time", sa.DateTime()),
        sa.Column("known_from", sa.Integer(), nullable=False),
        sa.Column("known_to", sa.Integer()),
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.Column("latitude", sa.Double()),
        sa.Column("longitude", sa.Double()),
        sa.Column("elevation_m", sa.Double()),
        sa.Column("depth_m", sa.Double()),
        sa.Column("azimuth_deg", sa.Double()),
        sa.Column("dip_deg", sa.Double()),
        sa.Column("frequency_hz", sa.Double()),
        sa.Column("amplitude", sa.Double()),
        sa.Column("polarity", sa.Integer()),
        sa.Column("outright", sa.Boolean()),
        sa.Column("sensor_mark", sa.Text(), nullable=False),
        sa.Column("logger_mark", sa.Text(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["channel_id"], ["channel.id"], name=op.f("fk_correction_channel_id")
        ),
        sa.ForeignKeyConstraint(
            ["known_from"], ["change.id"], name=op.f("fk_correction_known_from")
        ),
        sa.ForeignKeyConstraint(["known_to"], ["change.id"], name=op.f("fk_correction_known_to")),
        sa.ForeignKeyConstraint(["number"], ["change.id"], name=op.f("fk_correction_number")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_correction")),
    )
    op.create_index(op.f("ix_correction_channel_id"), "correction", ["channel_id"], unique=False)
    op.create_index(op.f("ix_correction_known_from"), "correction", ["known_from"], unique=False)
    op.create_table(
        "declared_epoch",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("start_time", sa.DateTime()),
        sa.Column("end_time", sa.DateTime()),
        sa.Column("known_from", sa.Integer(), nullable=False),
        sa.Column("known_to", sa.Integer()),
        sa.Column("restricted", sa.Boolean(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.Column("response_id", sa.Integer()),
        sa.Column("latitude", sa.Double()),
        sa.Column("longitude", sa.Double()),
        sa.Column("elevation_m", sa.Double()),
        sa.Column("depth_m", sa.Double()),
        sa.Column("azimuth_deg", sa.Double()),
        sa.Column("dip_deg", sa.Double()),
        sa.Column("sample_rate_hz", sa.Double()),
        sa.Column("sensor_manufacturer", sa.Text()),
        sa.Column("sensor_model", sa.Text()),
        sa.Column("sensor_serial", sa.Text()),
        sa.Column("sensor_description", sa.Text()),
        sa.Column("sensor_type", sa.Text()),
        sa.Column("logger_manufacturer", sa.Text()),
        sa.Column("logger_model", sa.Text()),
        sa.Column("logger_serial", sa.Text()),
        sa.Column("logger_description", sa.Text()),
        sa.Column("logger_type", sa.Text()),
        sa.Column("description", sa.Text()),
        sa.Column("types", sa.Text(), nullable=False),
        sa.Column("xml", sa.Text(), nullable=False),
        sa.Column("source_digest", sa.Text()),
        sa.ForeignKeyConstraint(
            ["channel_id"], ["channel.id"], name=op.f("fk_declared_epoch_channel_id")
        ),
        sa.ForeignKeyConstraint(
            ["known_from"], ["change.id"], name=op.f("fk_declared_epoch_known_from")
        ),
        sa.ForeignKeyConstraint(
            ["known_to"], ["change.id"], name=op.f("fk_declared_epoch_known_to")
        ),
        sa.ForeignKeyConstraint(
            ["response_id"], ["response.id"], name=op.f("fk_declared_epoch_response_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_declared_epoch")),
    )
    op.create_index(
        op.f("ix_declared_epoch_channel_id_known_to"),
        "declared_epoch",
        ["channel_id", "known_to"],
        unique=False,
    )
    op.create_index(
        op.f("ix_declared_epoch_known_from"), "declared_epoch", ["known_from"], unique=False
    )
    op.create_table(
        "installation",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("start_time", sa.DateTime()),
        sa.Column("end_time", sa.DateTime()),
        sa.Column("known_from", sa.Integer(), nullable=False),
        sa.Column("known_to", sa.Integer()),
        sa.Column("instrument_id", sa.Integer(), nullable=False),
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["channel_id"], ["channel.id"], name=op.f("fk_installation_channel_id")
        ),
        sa.ForeignKeyConstraint(
            ["instrument_id"], ["instrument.id"], name=op.f("fk_installation_instrument_id")
        ),
        sa.ForeignKeyConstraint(
            ["known_from"], ["change.id"], name=op.f("fk_installation_known_from")
        ),
        sa.ForeignKeyConstraint(["known_to"], ["change.id"], name=op.f("fk_installation_known_to")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_installation")),
    )
    op.create_index(
        op.f("ix_installation_channel_id"), "installation", ["channel_id"], unique=False
    )
    op.create_index(
        op.f("ix_installation_instrument_id"), "installation", ["instrument_id"], unique=False
    )
    op.create_index(
        op.f("ix_installation_known_from"), "installation", ["known_from"], unique=False
    )
    op.create_table(
        "network_epoch",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("start_time", sa.DateTime()),
        sa.Column("end_time", sa.DateTime()),
        sa.Column("known_from", sa.Integer(), nullable=False),
        sa.Column("known_to", sa.Integer()),
        sa.Column("restricted", sa.Boolean(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("source_digest", sa.Text()),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("description", sa.Text()),
        sa.Column("inferred", sa.Boolean(), nullable=False),
        sa.Column("header", sa.Text(), nullable=False),
        sa.Column("xml", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["known_from"], ["change.id"], name=op.f("fk_network_epoch_known_from")
        ),
        sa.ForeignKeyConstraint(
            ["known_to"], ["change.id"], name=op.f("fk_network_epoch_known_to")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_network_epoch")),
    )
    op.create_index(
        op.f("ix_network_epoch_known_from"), "network_epoch", ["known_from"], unique=False
    )
    op.create_index(op.f("ix_network_epoch_network"), "network_epoch", ["network"], unique=False)
    op.create_table(
        "response_stage",
        sa.Column("response_id", sa.Integer(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("stage_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["response_id"], ["response.id"], name=op.f("fk_response_stage_response_id")
        ),
        sa.ForeignKeyConstraint(
            ["stage_id"], ["stage.id"], name=op.f("fk_response_stage_stage_id")
        ),
        sa.PrimaryKeyConstraint("response_id", "position", name=op.f("pk_response_stage")),
    )
    op.create_table(
        "root",
        sa.Column("stage_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("real", sa.Double(), nullable=False),
        sa.Column("imaginary", sa.Double(), nullable=False),
        sa.Column("real_error", sa.Double()),
        sa.Column("imaginary_error", sa.Double()),
        sa.ForeignKeyConstraint(["stage_id"], ["stage.id"], name=op.f("fk_root_stage_id")),
        sa.PrimaryKeyConstraint("stage_id", "kind", "position", name=op.f("pk_root")),
    )
    op.create_table(
        "served_epoch",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("start_time", sa.DateTime()),
        sa.Column("end_time", sa.DateTime()),
        sa.Column("known_from", sa.Integer(), nullable=False),
        sa.Column("known_to", sa.Integer()),
        sa.Column("restricted", sa.Boolean(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.Column("response_id", sa.Integer()),
        sa.Column("latitude", sa.Double()),
        sa.Column("longitude", sa.Double()),
        sa.Column("elevation_m", sa.Double()),
        sa.Column("depth_m", sa.Double()),
        sa.Column("azimuth_deg", sa.Double()),
        sa.Column("dip_deg", sa.Double()),
        sa.Column("sample_rate_hz", sa.Double()),
        sa.Column("sensor_manufacturer", sa.Text()),
        sa.Column("sensor_model", sa.Text()),
        sa.Column("sensor_serial", sa.Text()),
        sa.Column("sensor_description", sa.Text()),
        sa.Column("sensor_type", sa.Text()),
        sa.Column("logger_manufacturer", sa.Text()),
        sa.Column("logger_model", sa.Text()),
        sa.Column("logger_serial", sa.Text()),
        sa.Column("logger_description", sa.Text()),
        sa.Column("logger_type", sa.Text()),
        sa.Column("description", sa.Text()),
        sa.Column("types", sa.Text(), nullable=False),
        sa.Column("xml", sa.Text(), nullable=False),
        sa.Column("applied", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["channel_id"], ["channel.id"], name=op.f("fk_served_epoch_channel_id")
        ),
        sa.ForeignKeyConstraint(
            ["known_from"], ["change.id"], name=op.f("fk_served_epoch_known_from")
        ),
        sa.ForeignKeyConstraint(["known_to"], ["change.id"], name=op.f("fk_served_epoch_known_to")),
        sa.ForeignKeyConstraint(
            ["response_id"], ["response.id"], name=op.f("fk_served_epoch_response_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_served_epoch")),
    )
    op.create_index(
        op.f("ix_served_epoch_channel_id_known_to"),
        "served_epoch",
        ["channel_id", "known_to"],
        unique=False,
    )
    op.create_index(
        op.f("ix_served_epoch_known_from"), "served_epoch", ["known_from"], unique=False
    )
    op.create_table(
        "station_epoch",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("start_time", sa.DateTime()),
        sa.Column("end_time", sa.DateTime()),
        sa.Column("known_from", sa.Integer(), nullable=False),
        sa.Column("known_to", sa.Integer()),
        sa.Column("restricted", sa.Boolean(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("source_digest", sa.Text()),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("station", sa.Text(), nullable=False),
        sa.Column("latitude", sa.Double()),
        sa.Column("longitude", sa.Double()),
        sa.Column("elevation_m", sa.Double()),
        sa.Column("site", sa.Text()),
        sa.Column("inferred", sa.Boolean(), nullable=False),
        sa.Column("xml", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["known_from"], ["change.id"], name=op.f("fk_station_epoch_known_from")
        ),
        sa.ForeignKeyConstraint(
            ["known_to"], ["change.id"], name=op.f("fk_station_epoch_known_to")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_station_epoch")),
    )
    op.create_index(
        op.f("ix_station_epoch_known_from"), "station_epoch", ["known_from"], unique=False
    )
    op.create_index(op.f("ix_station_epoch_station"), "station_epoch", ["station"], unique=False)
    op.create_table(
        "swap",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("known_from", sa.Integer(), nullable=False),
        sa.Column("known_to", sa.Integer()),
        sa.Column("channel_id", sa.Integer(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("time", sa.DateTime(), nullable=False),
        sa.Column("manufacturer", sa.Text()),
        sa.Column("model", sa.Text()),
        sa.Column("serial", sa.Text()),
        sa.Column("description", sa.Text()),
        sa.Column("type", sa.Text()),
        sa.Column("response_id", sa.Integer()),
        sa.Column("sensor_stages", sa.Integer()),
        sa.Column("datasheet", sa.Boolean(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["channel_id"], ["channel.id"], name=op.f("fk_swap_channel_id")),
        sa.ForeignKeyConstraint(["known_from"], ["change.id"], name=op.f("fk_swap_known_from")),
        sa.ForeignKeyConstraint(["known_to"], ["change.id"], name=op.f("fk_swap_known_to")),
        sa.ForeignKeyConstraint(["number"], ["change.id"], name=op.f("fk_swap_number")),
        sa.ForeignKeyConstraint(["response_id"], ["response.id"], name=op.f("fk_swap_response_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_swap")),
    )
    op.create_index(op.f("ix_swap_channel_id"), "swap", ["channel_id"], unique=False)
    op.create_index(op.f("ix_swap_known_from"), "swap", ["known_from"], unique=False)
    op.create_table(
        "token",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("account_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.Column("expires_at", sa.DateTime()),
        sa.Column("revoked_at", sa.DateTime()),
        sa.ForeignKeyConstraint(["account_id"], ["account.id"], name=op.f("fk_token_account_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_token")),
        sa.UniqueConstraint("sha256", name=op.f("uq_token_sha256")),
    )
    op.create_index(op.f("ix_token_account_id"), "token", ["account_id"], unique=False)
    op.create_table(
        "calibration_record",
        sa.Column("calibration_id", sa.Integer(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["calibration_id"],
            ["calibration.id"],
            name=op.f("fk_calibration_record_calibration_id"),
        ),
        sa.ForeignKeyConstraint(
            ["sha256"], ["record.sha256"], name=op.f("fk_calibration_record_sha256")
        ),
        sa.PrimaryKeyConstraint("calibration_id", "role", name=op.f("pk_calibration_record")),
    )
    op.create_table(
        "decision",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("known_from", sa.Integer(), nullable=False),
        sa.Column("known_to", sa.Integer()),
        sa.Column("calibration_id", sa.Integer(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("valid_from", sa.DateTime()),
        sa.ForeignKeyConstraint(
            ["calibration_id"], ["calibration.id"], name=op.f("fk_decision_calibration_id")
        ),
        sa.ForeignKeyConstraint(["known_from"], ["change.id"], name=op.f("fk_decision_known_from")),
        sa.ForeignKeyConstraint(["known_to"], ["change.id"], name=op.f("fk_decision_known_to")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_decision")),
    )
    op.create_index(
        op.f("ix_decision_calibration_id"), "decision", ["calibration_id"], unique=False
    )
    op.create_index(op.f("ix_decision_known_from"), "decision", ["known_from"], unique=False)
    op.create_table(
        "measurement",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("calibration_id", sa.Integer(), nullable=False),
        sa.Column("part", sa.Text(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("units", sa.Text(), nullable=False),
        sa.Column("frequency_hz", sa.Double(), nullable=False),
        sa.Column("stage_id", sa.Integer()),
        sa.Column("amplitude", sa.Double()),
        sa.Column("polarity", sa.Integer()),
        sa.ForeignKeyConstraint(
            ["calibration_id"], ["calibration.id"], name=op.f("fk_measurement_calibration_id")
        ),
        sa.ForeignKeyConstraint(["stage_id"], ["stage.id"], name=op.f("fk_measurement_stage_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_measurement")),
    )
    op.create_index(
        op.f("ix_measurement_calibration_id"), "measurement", ["calibration_id"], unique=False
    )
