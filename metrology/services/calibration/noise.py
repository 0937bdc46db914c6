"""Self-noise of sensors side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from metrology.calibration import self_noise as method
from metrology.calibration.record import Record, common_span
from metrology.calibration.self_noise import NoiseCurve, SelfNoise
from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import EVERYTHING, Pattern
from metrology.core.time import ALWAYS, Span
from metrology.formats.waveforms.records import read_waveforms, write_miniseed
from metrology.inventory.epochs import ChannelEpoch
from metrology.inventory.nesting import group_by
from metrology.response.model import Response
from metrology.services.calibration.fit_inputs import required_response
from metrology.services.database import Database
from metrology.services.registry.sources import find_epochs
from metrology.services.views import View


class SelfNoiseResult(View):
    """Levels are in dB re 1 `unit`²/Hz."""

    method: str
    unit: str
    rms_unit: str = ""
    start: datetime
    end: datetime
    windows: int
    channels: list[NoiseCurve]


@dataclass(frozen=True)
class Huddle:
    """Two or three sensors' records with their responses, and their self-noise."""

    records: list[Record]
    responses: list[Response]
    noise: SelfNoise

    @property
    def view(self) -> SelfNoiseResult:
        noise = self.noise
        return SelfNoiseResult(
            method=noise.method,
            unit=noise.unit,
            rms_unit=noise.unit.removesuffix("²"),
            start=noise.span.lower,
            end=noise.span.upper,
            windows=noise.windows,
            channels=list(noise.channels),
        )

    def draw(self, format: str = "png") -> bytes:
        from metrology.plots.figure import render
        from metrology.plots.self_noise import self_noise_figure

        return render(self_noise_figure(self.noise), format)

    def trace(self, band_hz: tuple[float, float] | None = None) -> bytes:
        """The first two sensors' noise trace as miniSEED; by default over all that was measured."""
        period_s = self.noise.channels[0].period_s
        limits_hz = (1 / period_s[-1], 1 / period_s[0])
        low_hz, high_hz = band_hz or limits_hz
        low_hz, high_hz = max(low_hz, limits_hz[0]), min(high_hz, limits_hz[1])
        if not low_hz < high_hz:
            raise InputError(
                "the trace's band is empty",
                f"choose one within {limits_hz[0]:.3g} to "
                f"{limits_hz[1]:.3g} Hz, the lower frequency first",
            )
        trace = method.noise_trace(self.records, self.responses, (low_hz, high_hz))
        return write_miniseed(trace.segments())


def read_records(files: Sequence[Blob], pattern: Pattern, span: Span) -> list[Record]:
    records = []
    for blob in files:
        found = group_by(read_waveforms(blob), lambda segment: segment.id)
        chosen = [Record.of(own, span) for key, own in found.items() if pattern.matches(key)]
        if not chosen:
            raise InputError(
                f"{blob.name} has no {pattern}", f"it holds {', '.join(map(str, found))}"
            )
        records += chosen
    return records


def epoch_over(
    database: Database, record: Record, span: Span, metadata: Sequence[str]
) -> ChannelEpoch:
    """The one response that holds over all of `span`."""
    found = find_epochs(database, [record.id], span, metadata)
    first = found[0] if found and found[0].span.contains(span.lower) else None
    required_response(first, record)
    changes = [epoch.span.start for epoch in found[1:] if epoch.response != found[0].response]
    if changes or found[-1].span.upper < span.upper:
        raise InputError(
            f"the response of {record.id} changes within the record: the first holds from "
            f"{found[0].span}",
            "give a start and an end on one side of the change",
        )
    return found[0]


def self_noise(
    database: Database,
    files: Sequence[Blob],
    pattern: Pattern = EVERYTHING,
    span: Span = ALWAYS,
    metadata: Sequence[str] = (),
    band_hz: tuple[float, float] | None = None,
) -> Huddle:
    """`metadata` are files or fdsnws URLs to take the responses from, in place of the database."""
    records = read_records(files, pattern, span)
    if not 2 <= len(records) <= 3:
        raise InputError(
            f"self-noise takes two or three channels, and the files hold {len(records)} "
            f"({', '.join(str(record.id) for record in records[:9])})",
            "choose them with --channel",
        )
    shared = common_span(records)
    responses = [required_response(epoch_over(database, r, shared, metadata), r) for r in records]
    with np.errstate(all="ignore"):
        return Huddle(records, responses, method.self_noise(records, responses, band_hz))
