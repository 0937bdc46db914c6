"""Checking an array's elements against each other, and proposing corrections."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, Pattern
from metrology.core.quantity import Quantity
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.formats.waveforms.records import write_miniseed
from metrology.processing.array_check.comparison import ArrayComparison, Element, compare
from metrology.processing.array_check.gains import BandGain
from metrology.processing.array_check.verdict import correction_of, findings_of
from metrology.processing.channel import Channel, ResponseLevel
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.geometry import slowness_of
from metrology.processing.thresholds import THRESHOLDS
from metrology.response.measurement import Measurement
from metrology.services.calibration.proposing import Proposal, propose
from metrology.services.database import Database, Signature
from metrology.services.processing.arrays import assemble
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.services.processing.records import (
    FROM_DATABASE,
    EpochUsed,
    MetadataSource,
    load_records,
)
from metrology.services.views import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHOD = "Amplitude and sign against the median of the array's other elements, on one signal."
#: Kept around the signal in the stored record: room for the filter and the search for delays.
_MARGIN = timedelta(seconds=120)


@dataclass(frozen=True)
class CheckRequest:
    """`wave` is the signal's back-azimuth in degrees and speed in km/s, where they are known."""

    span: Span
    band: FrequencyBand
    pattern: Pattern = EVERYTHING
    wave: tuple[float, float] | None = None
    gain_tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.span.is_empty or not 1900 < self.span.lower.year <= self.span.upper.year <= 2100:
            raise InputError(f"{self.span} is no signal's time", "give an end just after the start")
        if self.wave and not (abs(self.wave[0]) <= 360 and self.wave[1] >= 0.05):
            raise InputError(
                f"no wave comes from {self.wave[0]:g}° at {self.wave[1]:g} km/s",
                "give its back-azimuth, then its speed",
            )
        if self.gain_tolerance is not None and not 1 < self.gain_tolerance < 100:
            raise InputError(
                f"a gain tolerance of {self.gain_tolerance:g} is no factor", "give one like 1.25"
            )

    @property
    def slowness_s_km(self) -> FloatArray | None:
        return slowness_of(*self.wave) if self.wave else None


class CorrectionView(View):
    """`id` is the number to give to `approve`; None where the correction was not stored."""

    id: int | None
    gain_ratio: float | None
    reverse_polarity: bool


class ElementView(View):
    """All relative to the other elements, after the responses in force. Late is positive."""

    id: str
    gain: float
    gain_uncertainty: float
    delay_s: float | None
    delay_uncertainty_s: float | None
    polarity: int
    coherence: float
    bands: list[BandGain]
    proposal: CorrectionView | None
    findings: list[Finding]


class ArrayCheckResult(View):
    """`findings` holds those of the elements too."""

    start: datetime
    end: datetime
    band_hz: tuple[float, float]
    back_azimuth_deg: float
    speed_km_s: float
    gain_tolerance: float
    corrected_for: ResponseLevel
    elements: list[ElementView]
    epochs: list[EpochUsed]
    findings: list[Finding]


def check_array(
    database: Database,
    records: Iterable[Blob | Segment],
    request: CheckRequest,
    signature: Signature | None = None,
    metadata: MetadataSource = FROM_DATABASE,
) -> ProcessorOutput[ArrayCheckResult]:
    """With a `signature`, corrections of the responses now in the database are proposed."""
    segments, instruments = load_records(database, records, request.pattern, metadata=metadata)
    whole = {channel.id: channel for channel in instruments.channels(segments)}
    array, findings = assemble([_during(c, request.span) for c in whole.values()], request.band)
    comparison = compare(array, request.span, request.band, request.slowness_s_km)
    tolerance = request.gain_tolerance or THRESHOLDS.gain_factor[array.medium]
    channels = comparison.array.channels
    verdicts = [findings_of(element, comparison, tolerance) for element in comparison.elements]
    corrections = {
        row: measurement
        for row, (element, own) in enumerate(zip(comparison.elements, verdicts, strict=True))
        if (measurement := correction_of(element, channels[row].instrument, comparison, own))
    }
    numbers: dict[int, int] = {}
    if corrections and signature and metadata == FROM_DATABASE and not instruments.from_headers:
        proposals = [
            _proposal(comparison, row, measurement, verdicts[row], request)
            for row, measurement in corrections.items()
        ]
        stored = propose(database, proposals, signature)
        numbers = {row: item.id for row, item in zip(corrections, stored, strict=True)}
    elements = [
        _element(element, verdicts[row], corrections.get(row), numbers.get(row))
        for row, element in enumerate(comparison.elements)
    ]
    findings += instruments.findings(channels) + _array_findings(comparison, request)
    view = ArrayCheckResult(
        start=request.span.lower,
        end=request.span.upper,
        band_hz=(request.band.low_hz, request.band.high_hz),
        back_azimuth_deg=comparison.back_azimuth_deg,
        speed_km_s=comparison.speed_km_s,
        gain_tolerance=tolerance,
        corrected_for=comparison.level,
        elements=elements,
        epochs=instruments.used(channels),
        findings=[finding for own in verdicts for finding in own] + findings,
    )
    table = Table.of(ElementView, elements, without=("bands", "proposal"))
    return ProcessorOutput(view, table, lambda: _figure(comparison, verdicts, tolerance))


def _during(channel: Channel, span: Span) -> Channel:
    """Only what was recorded by the instrument in force during the signal."""
    inside = channel.cut(span)
    if inside is None:
        return channel
    return Channel(tuple(p for p in channel.data_segments if p.instrument is inside.instrument))


def _proposal(
    comparison: ArrayComparison,
    row: int,
    measurement: Measurement,
    findings: Sequence[Finding],
    request: CheckRequest,
) -> Proposal:
    element, span = comparison.elements[row], comparison.span
    kept = Span(span.lower - _MARGIN, span.upper + _MARGIN)
    parts = (
        recorded.segment.cut(kept)
        for c in comparison.array.channels
        for recorded in c.data_segments
    )
    parameters = {"polarity": Quantity(element.polarity)}
    if comparison.level != "polarity":
        parameters["gain_ratio"] = Quantity(element.gain, element.gain_uncertainty)
    is_coherent = element.coherence >= THRESHOLDS.good_coherence
    # The ground under a seismometer amplifies too, and that is no part of its response.
    site_effect = measurement.amplitude is not None and comparison.array.medium == "seismic"
    return Proposal(
        channel=element.id,
        # From the start of the record, so that the whole of it is mended.
        time=comparison.array.channels[row].span.lower,
        kind="array",
        method=_METHOD,
        quality="good" if is_coherent and not site_effect else "doubtful",
        parameters=parameters,
        measurements=[measurement],
        records={"array": Blob("array.mseed", write_miniseed(filter(None, parts)))},
        findings=findings,
        settings={
            "start": span.lower,
            "end": span.upper,
            "band_hz": [request.band.low_hz, request.band.high_hz],
            "wave": request.wave,
            "changes": [measurement.polarity, f"{measurement.amplitude or 0:.3g}"],
        },
        details={"coherence": element.coherence, "bands": [asdict(b) for b in element.bands]},
    )


def _element(
    element: Element, findings: list[Finding], measurement: Measurement | None, number: int | None
) -> ElementView:
    proposal = None
    if measurement:
        proposal = CorrectionView(
            id=number,
            gain_ratio=element.gain if measurement.amplitude else None,
            reverse_polarity=measurement.polarity is not None,
        )
    return ElementView(
        **{**asdict(element), "id": str(element.id)}, proposal=proposal, findings=findings
    )


def _array_findings(comparison: ArrayComparison, request: CheckRequest) -> list[Finding]:
    message = "it has a gap or is flat during the signal, and is left out"
    findings = [
        Finding("dead_element", "warning", str(id), message, "check the sensor and the record")
        for id in comparison.silent
    ]
    if comparison.scatter_periods > THRESHOLDS.max_plane_periods:
        message = (
            f"the arrivals are {comparison.scatter_periods:.1f} periods (rms) off any plane wave, "
            "so its direction is in doubt and delays may be missed"
        )
        remedy = "check the clocks and coordinates, or give the known --wave"
        findings.append(Finding("no_plane_wave", "warning", "", message, remedy))
    if len(comparison.elements) == 3 and request.wave is None:
        message = "three elements fit any delays, so none can be measured"
        findings.append(Finding("delays_unknown", "info", "", message, "give the known --wave"))
    return findings


def _figure(
    comparison: ArrayComparison, verdicts: Sequence[Sequence[Finding]], tolerance: float
) -> "Figure":
    from metrology.plots.array_check import array_check_figure

    return array_check_figure(comparison, [bool(own) for own in verdicts], tolerance)
