"""What a fit may look up: its files, the stored responses and the earlier calibrations."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

from metrology.calibration.record import Record
from metrology.calibration.rtss import Electronics
from metrology.calibration.sm3os import Tuning
from metrology.core.blob import Blob
from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import format_time
from metrology.formats.table_records import ColumnId
from metrology.inventory.epochs import ChannelEpoch
from metrology.response.model import Response
from metrology.services.database import Database
from metrology.services.lab.options import Options, Role
from metrology.services.lab.records import Reader
from metrology.services.registry.importing import read_upload
from metrology.services.registry.lookup import epoch_at
from metrology.store import calibrations, channels, responses

#: A stored calibration this near a record's start is of that same record.
_SAME_RECORD = timedelta(seconds=1)
_STANDING = ("approved", "confirmed")


@dataclass
class Bench:
    """With `storing`, the channel must be in the database; without, it need be nowhere."""

    database: Database
    files: Mapping[Role, Blob]
    options: Options
    storing: bool
    findings: list[Finding] = field(default_factory=list)
    #: What was looked up or given about a reference sensor, to be stored with the settings.
    noted: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def reader(self) -> Reader:
        return Reader(self.options, self.findings)

    @cached_property
    def output(self) -> Record:
        return self.reader.output(self.files["output"])

    @cached_property
    def input(self) -> Record | None:
        if "input" not in self.files and not self.options.input_column:
            return None
        return self.reader.input(self.files.get("input", self.files["output"]), self.output)

    @cached_property
    def _described(self) -> list[ChannelEpoch]:
        blob = self.files.get("metadata")
        return read_upload(io.BytesIO(blob.content), blob.name).inventory.channels if blob else []

    def known_epoch(self, channel: ChannelId, time: datetime) -> ChannelEpoch | None:
        """From the metadata file, else from the database if there is one."""
        for epoch in self._described:
            if epoch.id == channel and epoch.span.contains(time):
                return epoch
        if isinstance(channel, ColumnId) or not self.database.exists:
            return None
        try:
            return epoch_at(self.database, channel, time)
        except NotFoundError:
            return None

    def own_epoch(self, record: Record, time: datetime | None = None) -> ChannelEpoch | None:
        """The calibrated channel at `time`; by default in the middle of the record."""
        time = time or record.time_at(record.duration_s / 2)
        if not self.storing:
            return self.known_epoch(record.id, time)
        if isinstance(record.id, ColumnId):
            raise InputError(f"{record.id} belongs to no channel; give --channel, or --no-store")
        if self.reader.undated:
            raise InputError(
                f"{self.reader.undated} does not say when it was recorded; give --time, or --no-store"
            )
        return epoch_at(self.database, record.id, time)


def response_of(epoch: ChannelEpoch | None) -> Response | None:
    """The epoch's response, if it has a value."""
    response = epoch.response if epoch else None
    stated = response and response.sensitivity and response.sensitivity.value
    return response if response and (response.stages or stated) else None


def required_response(epoch: ChannelEpoch | None, record: Record) -> Response:
    if (response := response_of(epoch)) is None:
        raise NotFoundError(
            f"no response of {record.id} is known at {format_time(record.start)}; "
            "import its metadata, or give --metadata"
        )
    return response


def _earlier(database: Database, epoch: ChannelEpoch, kind: str, before: datetime) -> list[Any]:
    """The channel's sound calibrations of this kind that were not turned down, oldest first."""
    with database.read() as connection:
        found = calibrations.find(
            connection,
            channel_id=channels.numbers(connection, [epoch.id]).values(),
            kind=[kind],
            status=[*_STANDING, "proposed"],
        )
    identity = epoch.sensor.identity if epoch.sensor else None
    return [
        row
        for row in found
        if row.time < before - _SAME_RECORD and row.quality != "bad" and row.identity == identity
    ]


def electronics_of(
    database: Database, epoch: ChannelEpoch | None, time: datetime, options: Options
) -> Electronics:
    """The given reference voltage, and the one that the last cycle implied."""
    earlier = _earlier(database, epoch, "rtss", time) if epoch and database.exists else []
    earlier = [row for row in earlier if row.status in _STANDING] or earlier[:1]
    last = earlier[-1].parameters.get("reference_voltage_v") if earlier else None
    return Electronics(
        options.reference_voltage_v,
        options.reference_voltage_percent / 100,
        last["value"] if last else None,
        options.attenuator_step_db,
    )


def tuning_of(
    database: Database, epoch: ChannelEpoch | None, time: datetime, options: Options
) -> tuple[Tuning | None, list[Finding]]:
    """The last calibration that was marked as a tuning, or else the sensor's first one here."""
    if options.tuning:
        return None, []
    earlier = _earlier(database, epoch, "sm3os", time) if epoch and database.exists else []
    response = response_of(epoch)
    if not earlier or epoch is None or response is None:
        if options.tuned_height_counts:
            return Tuning(options.tuned_height_counts), []
        message = "no earlier pulse of this sensor is stored, so its sensitivity is not tracked yet"
        remedy = "give the height at the last tuning; later pulses are compared with this one"
        return None, [Finding("no_tuning", "info", epoch.label if epoch else "", message, remedy)]
    with database.read() as connection:
        rows = calibrations.find(connection, details=True, id=[row.id for row in earlier])
        marks = [r for r in rows if r.settings.get("tuning") or "tuned_height_counts" in r.settings]
        row = marks[-1] if marks else rows[0]
        then = responses.load_responses(connection, [row.as_found_id])[row.as_found_id]
    height = (
        row.parameters.get("tuned_height_counts" if marks else "")
        or (row.parameters["pulse_height_counts"])
    )
    at_hz = response.reference_hz or 1.0
    sensor_now, sensor_then = (Response(r.stages[:1]) for r in (response, then or response))
    level = sensor_then.amplitude(at_hz) / sensor_now.amplitude(at_hz)
    if options.tuned_height_counts:
        return Tuning(options.tuned_height_counts, level=level), []
    # A new logger changes the height in counts, but not the sensor.
    logger = response.amplitude(at_hz) * level / (then or response).amplitude(at_hz)
    tuning = Tuning(height["value"] * logger, (height["uncertainty"] or 0.0) * logger, level)
    what = "the last tuning" if marks else "this sensor's first pulse, as no tuning is marked"
    message = f"the height is compared with calibration {row.id}, {what}"
    return tuning, [Finding("tuning_used", "info", epoch.label, message)]
