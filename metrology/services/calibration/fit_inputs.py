"""What a fit may look up: its files and the stored responses."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any

from metrology.calibration.record import Record
from metrology.core.blob import Blob
from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import format_time
from metrology.formats.waveforms.table_records import ColumnId
from metrology.inventory.epochs import ChannelEpoch
from metrology.response.model import Response
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.options import FitOptions, RecordRole
from metrology.services.calibration.records import RecordReader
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

    def own_epoch(self, record: Record, time: datetime | None = None) -> ChannelEpoch | None:
        """The calibrated channel at `time`; by default in the middle of the record."""
        time = time or record.time_at(record.duration_s / 2)
        if not self.storing:
            return self.known_epoch(record.id, time)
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
