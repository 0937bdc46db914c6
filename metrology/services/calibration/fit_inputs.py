"""What a fit may look up: its files and the stored responses."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from metrology.calibration.record import Record
from metrology.calibration.result import Fit
from metrology.core.blob import Blob
from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import format_time
from metrology.formats.waveforms.table_records import ColumnId
from metrology.inventory.epochs import ChannelEpoch
from metrology.response.model import Response
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.options import FitOptions, RecordRole, numbered_files
from metrology.services.calibration.records import RecordReader, listed, same_sensor
from metrology.services.database import Database
from metrology.services.registry.importing import read_upload
from metrology.services.registry.lookup import epoch_at


@dataclass
class FitInputs:
    """With `storing`, the channel must be in the database; without, it need be nowhere."""

    database: Database
    files: Mapping[RecordRole, Blob]
    options: FitOptions
    storing: bool
    findings: list[Finding] = field(default_factory=list)
    #: What was looked up or given about a reference sensor, to be stored with the settings.
    noted: dict[str, Any] = field(default_factory=dict)
    #: The fits of the sensor's other components, which are stored with the first.
    others: list[tuple[Record, Fit]] = field(default_factory=list)
    #: When the last of several joined signals began.
    last_time: datetime | None = None

    def blobs(self, role: RecordRole) -> list[Blob]:
        return numbered_files(self.files, role)

    @cached_property
    def reader(self) -> RecordReader:
        return RecordReader(self.options, self.findings)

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
            return epoch_at(self.database, channel, time, audience=INSIDER)
        except NotFoundError:
            return None

    def described_epoch(self, channel: ChannelId, time: datetime) -> ChannelEpoch | None:
        """The epoch that the metadata file means for this record, even under another id.

        A nominal response has a placeholder id and date, and a sensor's channels share its roots.
        """
        if not self._described:
            return None
        name, ids = self.files["metadata"].name, list(dict.fromkeys(e.id for e in self._described))
        if named := self.options.metadata_channel:
            chosen = [key for key in ids if key == ChannelId.parse(named)]
        else:
            chosen = (
                [key for key in ids if key == channel]
                or [k for k in ids if same_sensor(k, channel)][:1]
                or ids
            )
        if len(chosen) != 1:
            raise InputError(
                f"{name} has no {named or channel}: it holds {listed(ids)}",
                "choose one with --metadata-channel",
            )
        own = [epoch for epoch in self._described if epoch.id == chosen[0]]
        epoch = next((e for e in own if e.span.contains(time)), None)
        if epoch is None and (own[1:] or (chosen[0] == channel and not self.reader.undated)):
            raise InputError(
                f"{name} has no epoch of {chosen[0]} at {format_time(time)}",
                "give the metadata for the record's time",
            )
        message = f"the response of {chosen[0]} in {name} is used for {channel}"
        note = Finding("metadata_of_other_id", "info", str(channel), message)
        if chosen[0] != channel and note not in self.findings:
            self.findings.append(note)
        return epoch or own[0]

    def starting(self, record: Record) -> tuple[ChannelEpoch | None, Response | None]:
        """The channel's epoch, and its response if that has roots to start from."""
        epoch = self.own_epoch(record)
        response = response_of(epoch)
        if response and response.poles_rad_s:
            return epoch, response
        if self.storing:
            raise InputError(
                f"{record.id} has no poles to calibrate", "enter its response, or give --no-store"
            )
        if not isinstance(record.id, ColumnId):
            message = (
                "no stored poles and zeros were found, so no other roots of the channel were held"
            )
            self.findings.append(Finding("no_response", "info", str(record.id), message))
        return epoch, None

    def describes(self, channel: ChannelId) -> bool:
        return any(epoch.id == channel for epoch in self._described)

    def own_epoch(self, record: Record, time: datetime | None = None) -> ChannelEpoch | None:
        """The calibrated channel at `time`; by default in the middle of the record."""
        time = time or record.time_at(record.duration_s / 2)
        if not self.storing:
            described = None if "reference" in self.files else self.described_epoch(record.id, time)
            return described or self.known_epoch(record.id, time)
        if isinstance(record.id, ColumnId):
            raise InputError(f"{record.id} belongs to no channel", "give --channel, or --no-store")
        if self.reader.undated:
            raise InputError(f"{self.reader.undated} has no date", "give --time, or --no-store")
        return epoch_at(self.database, record.id, time, audience=INSIDER)


def response_of(epoch: ChannelEpoch | None) -> Response | None:
    """The epoch's response, if it has a value."""
    response = epoch.response if epoch else None
    stated = response and response.sensitivity and response.sensitivity.value
    return response if response and (response.stages or stated) else None


def required_response(epoch: ChannelEpoch | None, record: Record) -> Response:
    if (response := response_of(epoch)) is None:
        raise NotFoundError(
            f"no response of {record.id} is known at {format_time(record.start)}",
            "import its metadata, or give --metadata",
        )
    return response
