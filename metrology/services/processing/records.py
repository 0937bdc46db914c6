"""Records joined with the metadata in force at their time."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from itertools import groupby

import numpy as np

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.geodesy import path
from metrology.core.ids import EVERYTHING, ChannelId, Pattern, only_fitting
from metrology.core.time import ALWAYS, Span
from metrology.core.waveform import Segment
from metrology.formats.waveforms.records import merge, read_waveforms
from metrology.formats.waveforms.sac_headers import SacSite, read_sac_site
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.processing.channel import (
    Channel,
    ChannelMetadata,
    DataSegment,
    ResponseLevel,
    instruments_of,
)
from metrology.processing.thresholds import THRESHOLDS
from metrology.response.model import Response
from metrology.services.access.audience import INSIDER
from metrology.services.database import Database
from metrology.services.registry.lookup import load_inventory
from metrology.services.registry.sources import find_epochs, read_locations
from metrology.services.views import EquipmentView, View

_LACKS: dict[ResponseLevel, tuple[str, str]] = {
    "polarity": ("no_response", "no response is known for {}, so the work is in counts"),
    "gain": ("gain_only", "only a scalar gain is known for {}, so responses are taken as flat"),
}


@dataclass(frozen=True)
class MetadataSource:
    """`locations` are files or fdsnws-station URLs; with none, it is the database at `as_of`."""

    locations: Sequence[str] = ()
    as_of: datetime | None = None


FROM_DATABASE = MetadataSource()


class EpochUsed(View):
    """`known` is how far its response goes: polarity, gain or response. `polarity` is 1 or −1."""

    id: str
    start: datetime | None
    end: datetime | None
    latitude: float | None
    longitude: float | None
    sensor: EquipmentView
    sensitivity: float | None
    known: ResponseLevel
    polarity: int


def read_records(
    records: Iterable[Blob | Segment], pattern: Pattern = EVERYTHING, span: Span = ALWAYS
) -> list[Segment]:
    """The chosen channels' samples within `span`. Each file is let go once it has been read."""
    return _read_with_sites(records, pattern, span)[0]


def load_records(
    database: Database,
    records: Iterable[Blob | Segment],
    pattern: Pattern = EVERYTHING,
    span: Span = ALWAYS,
    metadata: MetadataSource = FROM_DATABASE,
    also: Sequence[Segment] = (),
) -> tuple[list[Segment], "InstrumentLookup"]:
    """The records as `read_records` gives them, and the epochs of those and of `also`.

    A channel without a network code, as in CSS, takes the codes of the one known channel that it
    fits. A channel that has no epoch at all takes its place from its SAC header.
    """
    segments, sites = _read_with_sites(records, pattern, span)
    every = [*segments, *also]
    ids, found = {segment.id for segment in every}, []
    whole = Span(min(each.start for each in every), max(each.end for each in every))
    if metadata.locations or database.exists:
        bare = {id for id in ids if not id.network} - {segment.id for segment in also}
        if full := _full_codes(database, bare, whole, metadata):
            segments = merge(replace(each, id=full.get(each.id, each.id)) for each in segments)
            ids = {full.get(id, id) for id in ids}
        found = find_epochs(database, ids, whole, metadata.locations, metadata.as_of)
    unknown = ids - {epoch.id for epoch in found}
    headers = [ChannelEpoch(id, **asdict(site)) for id, site in sites.items() if id in unknown]
    return segments, InstrumentLookup([*found, *headers], [epoch.id for epoch in headers])


def _full_codes(
    database: Database, bare: Collection[ChannelId], span: Span, metadata: MetadataSource
) -> dict[ChannelId, ChannelId]:
    stations = sorted({ChannelId("*", id.station, "*", "*") for id in bare})
    known = {epoch.id for epoch in station_inventory(database, stations, span, metadata).channels}
    return {id: full for id in bare if id not in known and (full := only_fitting(id, known))}


def station_inventory(
    database: Database, stations: Sequence[ChannelId], span: Span, metadata: MetadataSource
) -> Inventory:
    """At least these stations, whose codes may be wildcards."""
    if metadata.locations and stations:
        return read_locations(metadata.locations, stations, span)
    found = Inventory()
    for codes in stations if database.exists else ():
        pattern = Pattern(*codes)
        found.extend(load_inventory(database, pattern, span, metadata.as_of, audience=INSIDER))
    return found


def _read_with_sites(
    records: Iterable[Blob | Segment], pattern: Pattern, span: Span
) -> tuple[list[Segment], dict[ChannelId, SacSite]]:
    """Also the places that SAC headers give, where those of one channel agree."""
    if span.is_empty:
        raise InputError(f"{span} is empty", "give an end after the start")
    segments, extents = [], []
    sites: dict[ChannelId, list[SacSite]] = {}
    for record in records:
        site = read_sac_site(record) if isinstance(record, Blob) else None
        for segment in read_waveforms(record) if isinstance(record, Blob) else [record]:
            extents.append((segment.id, segment.span))
            if pattern.matches(segment.id) and (part := segment.cut(span)):
                # A copy, so that a short part does not keep a whole day in memory.
                whole = len(part.samples) == len(segment.samples)
                segments.append(part if whole else replace(part, samples=part.samples.copy()))
                if site:
                    sites.setdefault(segment.id, []).append(site)
    if segments:
        return merge(segments), {id: own[0] for id, own in sites.items() if _agree(own)}
    if spans := [extent for id, extent in extents if pattern.matches(id)]:
        covered = Span(min(each.lower for each in spans), max(each.upper for each in spans))
        raise InputError(
            f"the records run from {covered}, and hold nothing then", "check the times"
        )
    if not extents:
        raise InputError("the records hold nothing then", "check the times")
    raise InputError(
        f"no channel matches {pattern}", f"the records hold {listed(id for id, _ in extents)}"
    )


class InstrumentLookup:
    """The epochs of the records' channels. Those of `from_headers` come from SAC headers."""

    def __init__(
        self, epochs: Iterable[ChannelEpoch], from_headers: Sequence[ChannelId] = ()
    ) -> None:
        self._epochs = {channel_metadata(epoch): epoch for epoch in epochs}
        self.from_headers = from_headers

    def channels(self, segments: Iterable[Segment]) -> list[Channel]:
        """The segments cut at every change of epoch. What no epoch covers has a bare instrument."""
        return [
            Channel(tuple(recorded for segment in own for recorded in self._data_segments(segment)))
            for _, own in groupby(segments, lambda segment: segment.id)
        ]

    def used(self, channels: Iterable[Channel]) -> list[EpochUsed]:
        return [
            EpochUsed(
                id=epoch.label,
                start=epoch.span.start,
                end=epoch.span.end,
                latitude=epoch.latitude,
                longitude=epoch.longitude,
                sensor=EquipmentView.of(epoch.sensor),
                sensitivity=_stated(epoch.response) if instrument.level != "polarity" else None,
                known=instrument.level,
                polarity=int(instrument.transfer(np.ones(1), "polarity")[0].real),
            )
            for instrument in dict.fromkeys(instruments_of(channels))
            if (epoch := self._epochs.get(instrument))
        ]

    def findings(self, channels: Iterable[Channel]) -> list[Finding]:
        """What the metadata of these channels lack, or get wrong."""
        instruments = list(dict.fromkeys(instruments_of(channels)))
        findings = [
            Finding(code, "info", "", text.format(listed(ids)), "import the full responses")
            for level, (code, text) in _LACKS.items()
            if (ids := [instrument.id for instrument in instruments if instrument.level == level])
        ]
        if ids := [each.id for each in instruments if each.id in self.from_headers]:
            message = f"the coordinates of {listed(ids)} are those of their SAC headers"
            findings.append(Finding("sac_coordinates", "info", "", message))
        epochs = ((each, self._epochs[each]) for each in instruments if each in self._epochs)
        return findings + [finding for pair in epochs for finding in _faults(*pair)]

    def _data_segments(self, segment: Segment) -> list[DataSegment]:
        data_segments, rest = [], [segment.span]
        for instrument, epoch in self._epochs.items():
            if epoch.id != segment.id or not (part := segment.cut(epoch.span)):
                continue
            if not any(span.covers(epoch.span.intersection(segment.span) or span) for span in rest):
                raise InputError(
                    f"two epochs of {epoch.id} overlap within {part.span}", "correct the metadata"
                )
            data_segments.append(DataSegment(part, instrument))
            rest = [left for span in rest for left in span.without(epoch.span)]
        data_segments += [
            DataSegment(part, ChannelMetadata(part.id))
            for span in rest
            if (part := segment.cut(span))
        ]
        return sorted(data_segments, key=lambda recorded: recorded.segment.start)


def located(channels: Iterable[Channel]) -> tuple[list[Channel], list[Finding]]:
    """Without the stretches that have no coordinates, and a finding for each channel so cut."""
    kept, findings = [], []
    for channel in channels:
        data_segments = tuple(
            recorded for recorded in channel.data_segments if recorded.instrument.position
        )
        if data_segments:
            kept.append(Channel(data_segments))
        if lost := [
            recorded.segment for recorded in channel.data_segments if recorded not in data_segments
        ]:
            message = f"left out from {Span(lost[0].start, lost[-1].end)}: it has no coordinates"
            remedy = "import its metadata for that time"
            findings.append(Finding("no_coordinates", "warning", str(channel.id), message, remedy))
    if not kept:
        raise InputError(
            f"no coordinates are known for {listed(f.channel for f in findings)} at the records' "
            "time",
            "import the metadata, or give --metadata FILE_OR_URL",
        )
    return kept, findings


def listed(names: Iterable[object], most: int = 3) -> str:
    unique = list(dict.fromkeys(map(str, names)))
    return ", ".join(unique[:most]) + (f" and {len(unique) - most} more" if unique[most:] else "")


def _agree(sites: Sequence[SacSite]) -> bool:
    first, *others = {(site.latitude, site.longitude) for site in sites}
    return all(path(first, other)[0] <= THRESHOLDS.resurvey_km for other in others)


def channel_metadata(epoch: ChannelEpoch) -> ChannelMetadata:
    """The epoch as waveforms are corrected by it, with as much of its response as is usable."""
    position = (epoch.latitude, epoch.longitude)
    response = _usable(epoch.response)
    return ChannelMetadata(
        epoch.id, *position, epoch.azimuth_deg, epoch.dip_deg, response, epoch.elevation_m
    )


def _usable(response: Response | None) -> Response | None:
    """The response; failing that its sensitivity alone; failing that None."""
    if response is None:
        return None
    for candidate in (response, Response(sensitivity=response.sensitivity)):
        try:
            if 0 < candidate.amplitude(candidate.reference_hz or 1.0) < np.inf:
                return candidate
        except InputError:
            continue
    return None


def _stated(response: Response | None) -> float | None:
    return response.sensitivity.value if response and response.sensitivity else None


def _faults(instrument: ChannelMetadata, epoch: ChannelEpoch) -> Iterator[Finding]:
    remedy, response = "run `metrology check` on it", instrument.response
    if epoch.response and epoch.response.stages and response is not epoch.response:
        message = "its stages cannot be evaluated, and are not used"
        yield Finding("unusable_response", "warning", epoch.label, message, remedy)
    elif response and response.reference_hz and (stated := _stated(response)):
        ratio = abs(stated) / response.amplitude(response.reference_hz)
        if max(ratio, 1 / ratio) > THRESHOLDS.sensitivity_factor:
            message = (
                f"its stated sensitivity is {ratio:.4g} times that of its stages, which are used"
            )
            yield Finding("sensitivity_mismatch", "warning", epoch.label, message, remedy)
