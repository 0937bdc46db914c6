"""From the files that a user gives to the records that the fits take."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from metrology.calibration.record import Record
from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.waveform import Segment
from metrology.formats.waveforms.records import is_miniseed, read_waveforms
from metrology.formats.waveforms.table_records import NO_TIME, read_table_record
from metrology.inventory.nesting import group_by
from metrology.services.calibration.options import FitOptions

Channels = dict[ChannelId, list[Segment]]


@dataclass
class RecordReader:
    """Reads the files of one calibration, and keeps what there is to say about them."""

    options: FitOptions
    findings: list[Finding] = field(default_factory=list)
    #: The name of a table that did not say when it was recorded.
    undated: str | None = None

    def channels(self, blob: Blob, column: str | None = None) -> Channels:
        """A waveform file's channels, or one column of a table."""
        try:
            return group_by(read_waveforms(blob), lambda segment: segment.id)
        except InputError as error:
            if is_miniseed(blob.content):
                raise
            if not (column or _may_be_table(blob)):
                raise InputError(error.message, f"{error.remedy}, or a CSV or xlsx table") from None
        table = read_table_record(blob, column, self.options.rate_hz, self.options.encoding)
        self.findings += [finding for finding in table.findings if finding not in self.findings]
        segments = table.segments
        if self.options.time:
            shift = self.options.time - (segments[0].start if table.dated else NO_TIME)
            segments = [replace(segment, start=segment.start + shift) for segment in segments]
        elif not table.dated:
            self.undated = blob.name
        return {segments[0].id: segments}

    def record(self, segments: Sequence[Segment], channel: ChannelId | None = None) -> Record:
        """The wanted span of the segments, under the id `channel` if one is given."""
        record = Record.of(segments, self.options.span)
        return replace(record, id=channel) if channel else record

    def output(self, blob: Blob) -> Record:
        """The sensor's record: the named channel, or the file's only one under that name."""
        named = ChannelId.parse(self.options.channel) if self.options.channel else None
        found = self.channels(blob, self.options.column)
        sensors = {key: found[key] for key in found if not is_input(key)} or found
        return self.record(choose(sensors, named, blob, "--channel"), named)

    def input(self, blob: Blob, output: Record) -> Record:
        """The file's calibration input channel, or else its only channel but the output."""
        found = self.channels(blob, self.options.input_column)
        others = {key: found[key] for key in found if key != output.id or len(found) == 1}
        inputs = {key: others[key] for key in others if is_input(key)} or others
        if len(inputs) > 1:
            raise InputError(
                f"{blob.name} holds {listed(inputs)}", "give a file with the one input channel"
            )
        return self.record(next(iter(inputs.values())))


def choose(found: Channels, named: ChannelId | None, blob: Blob, option: str) -> list[Segment]:
    if named in found:
        return found[named]
    if len(found) > 1:
        lacks = f"has no {named}: it " if named else ""
        raise InputError(f"{blob.name} {lacks}holds {listed(found)}", f"choose one with {option}")
    return next(iter(found.values()))


def listed(found: Collection[ChannelId]) -> str:
    return ", ".join(map(str, list(found)[:8])) + (" and more" if len(found) > 8 else "")


def same_sensor(first: ChannelId, second: ChannelId) -> bool:
    """Whether two channels are one component of one sensor, as BHZ and LHZ are."""
    return first[:3] == second[:3] and first.channel[1:] == second.channel[1:]


def is_input(channel: ChannelId) -> bool:
    """SEED's instrument code C is a calibration input."""
    return len(channel.channel) == 3 and channel.channel[1] == "C"


def _may_be_table(blob: Blob) -> bool:
    """A workbook, or text with digits that is not markup."""
    head = blob.content[:4096]
    if head.startswith((b"PK", b"\xd0\xcf")):
        return True
    text = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    controls = sum(byte < 9 and byte != 4 for byte in text)
    digits = sum(byte in b"0123456789" for byte in text)
    return not text.startswith((b"<", b"{")) and controls < 3 and digits > len(text) / 20
