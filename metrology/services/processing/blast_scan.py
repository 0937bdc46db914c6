"""Scanning records with the stored templates, and grading what is found."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from metrology.core.blob import Blob
from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.geodesy import Position, path
from metrology.core.ids import EVERYTHING, Pattern
from metrology.core.time import ALWAYS, Span, as_utc
from metrology.core.waveform import Segment
from metrology.formats.events.quakeml import read_quakeml
from metrology.processing.blast.association import (
    Arrival,
    AssociationLimits,
    Blast,
    SoundSearch,
    associate,
    join_detections,
)
from metrology.processing.blast.scan import Scan, TemplatePairing, scan
from metrology.processing.blast.spectral_ratio import s_over_p
from metrology.processing.channel import Channel, instruments_of
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.pmcc.detector import detect
from metrology.processing.pmcc.families import Family
from metrology.processing.pmcc.settings import PmccOptions
from metrology.processing.thresholds import THRESHOLDS
from metrology.services.database import Database
from metrology.services.processing.arrays import assemble
from metrology.services.processing.blast_results import (
    BlastScanResult,
    BlastView,
    DetectionView,
    ScanView,
)
from metrology.services.processing.bulletins import Marking, marked_quakeml, match_bulletin
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.services.processing.pairing import pair_templates
from metrology.services.processing.pmcc import FamilyView, read_result
from metrology.services.processing.records import (
    FROM_DATABASE,
    MetadataSource,
    load_records,
)
from metrology.services.processing.templates import load_templates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Above the microbaroms, and where a quarry blast's sound still carries some hundreds of km.
INFRASOUND_BAND = FrequencyBand(0.7, 4.0)


@dataclass(frozen=True)
class BlastScanRequest:
    """`families` are files of `pmcc --json`. Microphones among the records are searched too."""

    names: Sequence[str] = ()
    pattern: Pattern = EVERYTHING
    span: Span = ALWAYS
    separation_s: float | None = None
    families: Sequence[Blob] = ()
    infrasound_band: FrequencyBand = INFRASOUND_BAND
    tolerances: AssociationLimits = field(default_factory=AssociationLimits)
    bulletin: Blob | None = None
    relocate: bool = False
    add_missing: bool = False

    def __post_init__(self) -> None:
        if self.separation_s is not None and not self.separation_s > 0:
            raise InputError(
                f"a separation of {self.separation_s:g} s is none", "give a positive one"
            )


def scan_for_blasts(
    database: Database,
    records: Iterable[Blob | Segment],
    request: BlastScanRequest,
    metadata: MetadataSource = FROM_DATABASE,
) -> ProcessorOutput[BlastScanResult]:
    stored = load_templates(database, request.names, metadata.as_of)
    if not stored:
        raise NotFoundError("there is no template", "add one with `metrology blast add-template`")
    bulletin = read_quakeml(request.bulletin) if request.bulletin else None
    results = [read_result(blob) for blob in request.families]
    own_segments = [segment for each in stored for segment in each.segments]
    segments, instruments = load_records(
        database, records, request.pattern, request.span, metadata, own_segments
    )
    channels = instruments.channels(segments)
    pairings, findings = pair_templates(stored, channels, instruments)
    scans = scan(pairings, request.separation_s)
    used = list(dict.fromkeys(c for pairing in pairings for pair in pairing.pairs for c in pair))
    microphones = [channel for channel in channels if channel.instrument.medium == "infrasound"]
    searches, elements = _search_microphones(microphones, request.infrasound_band, findings)
    searches += [sound_search(each.array.centre, each.searched, each.families) for each in results]
    found = join_detections([detection for each in scans for detection in each.detections])
    blasts = associate(found, searches, request.tolerances)
    events = blast_views(blasts, pairings)
    match = match_bulletin(events, bulletin)
    detections = [DetectionView.of(each, b.grade) for b in blasts for each in b.detections]
    view = BlastScanResult(
        detections=sorted(detections, key=lambda each: (each.origin_time, each.template)),
        events=match.named_in(events),
        templates=scan_views(scans),
        infrasound_families=sum(len(each.arrivals) for each in searches) if searches else None,
        epochs=instruments.used(used + elements),
        findings=[
            *findings,
            *instruments.findings(used + elements),
            *scan_findings(scans, blasts),
            *match.conflicts.values(),
        ],
    )
    marking = Marking(bulletin, request.relocate, request.add_missing)
    return ProcessorOutput(
        view,
        Table.of(DetectionView, view.detections),
        lambda: _figure(scans, blasts),
        lambda: marked_quakeml(view.events, marking, match),
    )


def scan_views(scans: Sequence[Scan]) -> list[ScanView]:
    return [
        ScanView(
            template=each.template.name,
            threshold=each.template.threshold,
            background=each.background,
            scanned_s=each.scanned_s,
            detections=len(each.detections),
        )
        for each in scans
    ]


def sound_search(
    centre: Position, searched: Sequence[Span], families: Iterable[Family | FamilyView]
) -> SoundSearch:
    arrivals = [
        Arrival(
            as_utc(f.start), as_utc(f.peak_time), as_utc(f.end), f.back_azimuth_deg, f.speed_km_s
        )
        for f in families
    ]
    return SoundSearch(centre, searched, arrivals)


def blast_views(blasts: Sequence[Blast], pairings: Sequence[TemplatePairing]) -> list[BlastView]:
    """Each with its S/P ratio at its best template's station, if that has coordinates."""
    records = {p.template.definition: [data for _, data in p.pairs] for p in pairings}
    views = []
    for blast in blasts:
        template, ratios = blast.best.template, []
        known = (each.position for each in instruments_of(records[template]))
        if station := next(filter(None, known), None):
            distance_km = path(station, template.site)[0]
            ratios = s_over_p(records[template], blast.best.origin_time, distance_km, template.band)
        views.append(BlastView.of(blast, ratios))
    return views


def _search_microphones(
    microphones: Sequence[Channel], band: FrequencyBand, findings: list[Finding]
) -> tuple[list[SoundSearch], list[Channel]]:
    """PMCC's search, and its elements. An array that cannot be used does not stop the scan."""
    if not microphones:
        return [], []
    try:
        array, remarks = assemble(microphones, band)
        found = detect(array, PmccOptions(band))
    except InputError as error:
        findings.append(Finding("no_infrasound", "warning", "", str(error)))
        return [], []
    findings += remarks
    searched = found.span.between_gaps(found.gaps)
    return [sound_search(array.centre, searched, found.families)], list(array.channels)


def scan_findings(scans: Sequence[Scan], blasts: Sequence[Blast]) -> Iterator[Finding]:
    limit = THRESHOLDS.max_background_chance
    if chances := [c for blast in blasts if (c := blast.background_chance or 0) > limit]:
        message = (
            f"sound fits {len(chances)} of the blasts but does not confirm them: the background "
            f"from that direction would do so with a chance of {100 * min(chances):.0f} % or more"
        )
        remedy = "search a longer record, or narrow --azimuth-tolerance and --celerity"
        yield Finding("infrasound_background", "info", "", message, remedy)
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
