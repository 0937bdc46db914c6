"""Scanning records with the stored templates, and grading what is found."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pydantic import ValidationError

from metrology.core.blob import Blob
from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import ALWAYS, Span, as_utc
from metrology.formats.events.quakeml import read_quakeml
from metrology.formats.text import decode_text
from metrology.processing.blast.association import (
    Arrival,
    AssociationLimits,
    Blast,
    associate,
    join_detections,
)
from metrology.processing.blast.scan import Scan, TemplatePairing, scan
from metrology.processing.blast.template import Template
from metrology.processing.channel import Channel, DataSegment, common_level, instruments_of
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.geometry import require_position
from metrology.processing.pmcc.detector import detect
from metrology.processing.pmcc.settings import PmccOptions
from metrology.processing.thresholds import THRESHOLDS
from metrology.services.database import Database
from metrology.services.processing import blast_results
from metrology.services.processing.arrays import assemble
from metrology.services.processing.blast_results import (
    BlastScanResult,
    BlastView,
    DetectionView,
    ScanView,
)
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.services.processing.pmcc import PmccResult
from metrology.services.processing.records import (
    FROM_DATABASE,
    InstrumentLookup,
    MetadataSource,
    listed,
    read_records,
)
from metrology.services.processing.templates import load_templates
from metrology.store.blasts import StoredTemplate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Above the microbaroms, and where a quarry blast's sound still carries some hundreds of km.
INFRASOUND_BAND = FrequencyBand(0.7, 4.0)


@dataclass(frozen=True)
class ScanRequest:
    """`families` are files of `pmcc --json`. Microphones among the records are searched too."""

    names: Sequence[str] = ()
    pattern: Pattern = EVERYTHING
    span: Span = ALWAYS
    separation_s: float | None = None
    families: Sequence[Blob] = ()
    infrasound_band: FrequencyBand = INFRASOUND_BAND
    tolerances: AssociationLimits = field(default_factory=AssociationLimits)
    bulletin: Blob | None = None

    def __post_init__(self) -> None:
        if self.separation_s is not None and not self.separation_s > 0:
            raise InputError(
                f"a separation of {self.separation_s:g} s is none", "give a positive one"
            )


def scan_for_blasts(
    database: Database,
    records: Iterable[Blob],
    request: ScanRequest,
    metadata: MetadataSource = FROM_DATABASE,
) -> ProcessorOutput[BlastScanResult]:
    stored = load_templates(database, request.names, metadata.as_of)
    if not stored:
        raise NotFoundError("there is no template", "add one with `metrology blast add-template`")
    bulletin = read_quakeml(request.bulletin) if request.bulletin else None
    arrivals = [arrival for blob in request.families for arrival in _read_families(blob)]
    segments = read_records(records, request.pattern, request.span)
    own_segments = [segment for each in stored for segment in each.segments]
    instruments = InstrumentLookup(database, segments + own_segments, metadata)
    channels = instruments.channels(segments)
    pairings, findings = _pairings(stored, channels, instruments)
    scans = scan(pairings, request.separation_s)
    used = list(dict.fromkeys(c for pairing in pairings for pair in pairing.pairs for c in pair))
    microphones = [channel for channel in channels if channel.instrument.medium == "infrasound"]
    taken, elements = _infrasound_arrivals(microphones, request.infrasound_band, findings)
    arrivals += taken
    found = join_detections([detection for each in scans for detection in each.detections])
    blasts = associate(found, arrivals, request.tolerances)
    matched = blast_results.match_bulletin(blasts, bulletin)
    detections = [DetectionView.of(each, b.grade) for b in blasts for each in b.detections]
    view = BlastScanResult(
        detections=sorted(detections, key=lambda each: (each.origin_time, each.template)),
        events=[BlastView.of(blast, matched.get(index)) for index, blast in enumerate(blasts)],
        templates=[
            ScanView(
                template=each.template.name,
                threshold=each.template.threshold,
                background=each.background,
                scanned_s=each.scanned_s,
                detections=len(each.detections),
            )
            for each in scans
        ],
        infrasound_families=len(arrivals) if elements or request.families else None,
        epochs=instruments.used(used + elements),
        findings=[*findings, *instruments.findings(used + elements), *_scan_findings(scans)],
    )
    return ProcessorOutput(
        view,
        Table.of(DetectionView, view.detections),
        lambda: _figure(scans, blasts),
        lambda: blast_results.blasts_as_quakeml(view.events, bulletin, matched),
    )


def _pairings(
    stored: Sequence[StoredTemplate], channels: Sequence[Channel], instruments: InstrumentLookup
) -> tuple[list[TemplatePairing], list[Finding]]:
    pairings, unmatched = [], []
    findings: list[Finding] = []
    # Shared between templates, so that the scan filters each channel once.
    counterparts: dict[tuple[ChannelId, FrequencyBand], Channel | None] = {}
    for each in stored:
        band, span = each.definition.band, each.definition.span
        components = tuple(
            Channel(
                tuple(
                    recorded
                    for recorded in channel.data_segments
                    if recorded.segment.span.overlaps(span)
                )
            )
            for channel in instruments.channels(each.segments)
        )
        for own in components:
            if (own.id, band) not in counterparts:
                counterparts[own.id, band] = _counterpart(own.id, band, channels)
        pairs = tuple((own, data) for own in components if (data := counterparts[own.id, band]))
        if pairs:
            pairings.append(TemplatePairing(Template(each.definition, components), pairs))
            findings += _response_findings(each.definition.name, pairs)
        else:
            unmatched.append(each)
    if not pairings:
        raise InputError(
            f"no template suits the records, which hold {listed(c.id for c in channels)}",
            f"the "
            f"templates need {listed(s.id for each in stored for s in each.segments)}, sampled "
            "above twice their band",
        )
    if unmatched:
        message = f"no data suit {listed(repr(each.definition.name) for each in unmatched)}"
        findings.append(Finding("template_unused", "info", "", message))
    return pairings, findings


def _counterpart(id: ChannelId, band: FrequencyBand, channels: Sequence[Channel]) -> Channel | None:
    """The same channel; and where that has no data, the station's others of that component.

    A swap often changes the location or band code.
    """
    candidates = [
        channel
        for channel in channels
        if (channel.id[:2], channel.id.channel[-1:]) == (id[:2], id.channel[-1:])
        and channel.instrument.medium == "seismic"
        and band.fits(channel)
    ]
    candidates.sort(key=lambda c: (c.id != id, c.id.channel[1:2] != id.channel[1:2], -c.rate_hz))
    data_segments: list[DataSegment] = []
    free = [ALWAYS]
    for channel in candidates:
        data_segments += [
            recorded
            for span in free
            if (part := channel.cut(span))
            for recorded in part.data_segments
        ]
        free = [left for span in free for left in span.without(channel.span)]
    return (
        Channel(tuple(sorted(data_segments, key=lambda p: p.segment.start)))
        if data_segments
        else None
    )


def _response_findings(name: str, pairs: Sequence[tuple[Channel, Channel]]) -> Iterator[Finding]:
    for own, data in pairs:
        both = instruments_of([own, data])
        if all(each.response == own.instrument.response for each in both):
            continue
        if common_level(both) == "response":
            message = f"brought to the response with which template {name!r} was recorded"
            yield Finding("response_matched", "info", str(data.id), message)
        else:
            message = f"its response has changed since template {name!r}, and is not fully known"
            remedy = "import the full responses for both times"
            yield Finding("response_unmatched", "warning", str(data.id), message, remedy)


def _infrasound_arrivals(
    microphones: Sequence[Channel], band: FrequencyBand, findings: list[Finding]
) -> tuple[list[Arrival], list[Channel]]:
    """PMCC's arrivals, and its elements. An array that cannot be used does not stop the scan."""
    if not microphones:
        return [], []
    try:
        array, remarks = assemble(microphones, band)
        families = detect(array, PmccOptions(band)).families
    except InputError as error:
        findings.append(Finding("no_infrasound", "warning", "", str(error)))
        return [], []
    findings += remarks
    return [
        Arrival(array.centre, f.start, f.peak_time, f.back_azimuth_deg, f.speed_km_s)
        for f in families
    ], list(array.channels)


def _read_families(blob: Blob) -> list[Arrival]:
    try:
        result = PmccResult.model_validate_json(decode_text(blob))
    except ValidationError:
        raise InputError(
            f"{blob.name} is not a result of `metrology pmcc --json`", "give one"
        ) from None
    centre = result.array.latitude, result.array.longitude
    require_position(centre, f"the array in {blob.name}")
    return [
        Arrival(centre, as_utc(f.start), as_utc(f.peak_time), f.back_azimuth_deg, f.speed_km_s)
        for f in result.families
    ]


def _scan_findings(scans: Sequence[Scan]) -> Iterator[Finding]:
    for each in scans:
        name, threshold = each.template.name, each.template.threshold
        if each.scanned_s == 0:
            message = f"no stretch of live data is as long as template {name!r}"
            yield Finding("nothing_scanned", "warning", "", message, "check the records")
        elif threshold < THRESHOLDS.low_threshold_sigmas * each.background:
            message = (
                f"the threshold of {name!r} is only {threshold / each.background:.1f} times its "
                "background, so chance alone may reach it"
            )
            yield Finding("low_threshold", "warning", "", message, "use a longer template")


def _figure(scans: Sequence[Scan], blasts: Sequence[Blast]) -> "Figure":
    from metrology.plots.blasts import scan_figure

    return scan_figure(scans, blasts)
