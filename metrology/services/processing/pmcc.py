"""PMCC over records, as a bulletin of families."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field, ValidationError

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.geodesy import Position
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import ALWAYS, Span, as_utc
from metrology.core.waveform import Segment
from metrology.formats.events.css_arrivals import ArrayArrival, write_arrivals
from metrology.formats.tables.sheets import Value
from metrology.formats.text import decode_text
from metrology.processing.channel import Medium, ResponseLevel
from metrology.processing.geometry import back_azimuth_deg, require_position, speed_km_s
from metrology.processing.pmcc.detector import Bulletin, detect
from metrology.processing.pmcc.families import Phase
from metrology.processing.pmcc.settings import PmccOptions, Spacing
from metrology.processing.screening import clipping_finding, find_clipping
from metrology.processing.thresholds import THRESHOLDS
from metrology.services.database import Database
from metrology.services.processing.arrays import assemble
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.services.processing.records import (
    FROM_DATABASE,
    EpochUsed,
    InstrumentLookup,
    MetadataSource,
    load_records,
)
from metrology.services.views import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FamilyView(View):
    """Uncertainties are standard (k = 1); spreads are the scatter of the family's pixels."""

    start: datetime
    end: datetime
    peak_time: datetime
    back_azimuth_deg: float
    back_azimuth_uncertainty_deg: float
    back_azimuth_spread_deg: float
    speed_km_s: float
    speed_uncertainty_km_s: float
    speed_spread_km_s: float
    low_hz: float
    high_hz: float
    pixels: int
    elements: int
    channels: list[str]
    consistency_s: float
    correlation: float
    amplitude: float
    evidence: float
    phase: Phase | None = None


class ArrayView(View):
    latitude: float
    longitude: float
    aperture_km: float
    medium: Medium
    elements: list[str]

    @property
    def centre(self) -> Position:
        return self.latitude, self.longitude


class BandView(View):
    low_hz: float
    high_hz: float
    passband_hz: tuple[float, float]
    window_s: float
    step_s: float
    consistency_s: float


class PmccResult(View):
    """`corrected_for` is what was known of every element: polarity, gain or response.

    `gaps` are the start and end of each time that could not be searched.
    """

    start: datetime
    end: datetime
    array: ArrayView
    spacing: Spacing
    bands: list[BandView]
    speed_range_km_s: tuple[float, float]
    amplitude_unit: str
    corrected_for: ResponseLevel
    families: list[FamilyView]
    epochs: list[EpochUsed]
    findings: list[Finding]
    gaps: list[tuple[datetime, datetime]] = Field([])

    @property
    def searched(self) -> list[Span]:
        return Span(as_utc(self.start), as_utc(self.end)).between_gaps(
            Span(as_utc(start), as_utc(end)) for start, end in self.gaps
        )


def run_pmcc(
    database: Database,
    records: Iterable[Blob | Segment],
    options: PmccOptions,
    pattern: Pattern = EVERYTHING,
    span: Span = ALWAYS,
    metadata: MetadataSource = FROM_DATABASE,
) -> ProcessorOutput[PmccResult]:
    return search_array(*load_records(database, records, pattern, span, metadata), options)


def search_array(
    segments: Sequence[Segment], instruments: InstrumentLookup, options: PmccOptions
) -> ProcessorOutput[PmccResult]:
    array, findings = assemble(instruments.channels(segments), options.band)
    bulletin = detect(array, options)
    ids = [str(channel.id) for channel in array.channels]
    families = [
        FamilyView(**asdict(family), channels=[ids[index] for index in family.used])
        for family in bulletin.families
    ]
    view = PmccResult(
        start=bulletin.span.lower,
        end=bulletin.span.upper,
        array=ArrayView(
            latitude=array.centre[0],
            longitude=array.centre[1],
            aperture_km=array.aperture_km,
            medium=array.medium,
            elements=ids,
        ),
        spacing=bulletin.settings.spacing,
        bands=[
            BandView(
                **asdict(plan.band),
                passband_hz=(plan.passband.low_hz, plan.passband.high_hz),
                window_s=plan.window_s,
                step_s=plan.step_s,
                consistency_s=plan.consistency_s,
            )
            for plan in bulletin.settings.plans
        ],
        speed_range_km_s=bulletin.settings.speed_km_s,
        amplitude_unit=bulletin.unit,
        corrected_for=bulletin.level,
        families=families,
        epochs=instruments.used(array.channels),
        findings=[*findings, *instruments.findings(array.channels), *_element_findings(bulletin)],
        gaps=[(gap.lower, gap.upper) for gap in bulletin.gaps],
    )
    return ProcessorOutput(
        view,
        Table.of(FamilyView, families),
        lambda: _figure(bulletin),
        pixels=lambda: _pixel_table(bulletin),
        arrivals=lambda: css_arrivals((each, array.channels[0].id) for each in families),
    )


def read_result(blob: Blob) -> PmccResult:
    """A file that `pmcc --json` wrote."""
    try:
        result = PmccResult.model_validate_json(decode_text(blob))
    except ValidationError:
        raise InputError(
            f"{blob.name} is not a result of `metrology pmcc --json`", "give one"
        ) from None
    require_position(result.array.centre, f"the array in {blob.name}")
    return result


def css_arrivals(families: Iterable[tuple[FamilyView, ChannelId]]) -> bytes:
    """Each family under the codes of one of its array's elements.

    Sound has the phase I, a surface wave LR, and a wave without a name tx.
    """
    names = {"P": "P", "S": "S", "surface": "LR", "acoustic": "I"}
    low, high = THRESHOLDS.acoustic_km_s
    return write_arrivals(
        ArrayArrival(
            element.station,
            element.channel,
            names.get(each.phase or "", "I" if low <= each.speed_km_s <= high else "tx"),
            each.start,
            each.back_azimuth_deg,
            each.back_azimuth_uncertainty_deg,
            each.speed_km_s,
            each.speed_uncertainty_km_s,
            (each.low_hz * each.high_hz) ** -0.5,
        )
        for each, element in families
    )


def _pixel_table(bulletin: Bulletin) -> Table:
    """`family` counts from 1, in the order of the families; `time` is the window's middle."""
    pixels = bulletin.pixels
    plans = [bulletin.settings.plans[band] for band in pixels.band]
    columns: dict[str, Sequence[Value]] = {
        "family": (bulletin.family_of + 1).tolist(),
        "time": [bulletin.span.lower + timedelta(seconds=s) for s in pixels.time_s.tolist()],
        "window_s": [plan.window_s for plan in plans],
        "low_hz": [plan.band.low_hz for plan in plans],
        "high_hz": [plan.band.high_hz for plan in plans],
        "back_azimuth_deg": back_azimuth_deg(pixels.slowness_s_km).tolist(),
        "speed_km_s": speed_km_s(pixels.slowness_s_km).tolist(),
        "elements": pixels.members.sum(axis=1).tolist(),
        "consistency_s": pixels.consistency_s.tolist(),
        "correlation": pixels.correlation.tolist(),
        "amplitude": pixels.amplitude.tolist(),
    }
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _element_findings(bulletin: Bulletin) -> Iterator[Finding]:
    joined = bulletin.pixels.members.sum(axis=0)
    typical = np.median(joined[bulletin.availability > 0])
    for channel, live, count in zip(
        bulletin.array.channels, bulletin.availability, joined, strict=True
    ):
        id = str(channel.id)
        if clipping := find_clipping(channel):
            yield clipping_finding(channel.id, clipping, "so amplitudes then are too small")
        if live == 0:
            yield Finding(
                "dead_element", "warning", id, "it is flat throughout", "check the sensor"
            )
        elif live < THRESHOLDS.min_availability:
            yield Finding("gaps", "info", id, f"it has live data {100 * live:.0f} % of the time")
        if (
            typical >= THRESHOLDS.min_pixels_to_judge
            and count < THRESHOLDS.min_joined_share * live * typical
        ):
            message = f"it fits only {count} pixels, and the median element {typical:.0f}"
            remedy = "run `metrology array-check` on a strong signal"
            yield Finding("element_left_out", "warning", id, message, remedy)


def _figure(bulletin: Bulletin) -> "Figure":
    from metrology.plots.pmcc import pmcc_figure

    return pmcc_figure(bulletin)
