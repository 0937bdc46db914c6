"""The scan's work on one channel's day. A task is small, and runs in any process."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np

from metrology.calibration.chain import Chain
from metrology.calibration.finding.candidates import (
    Candidate,
    PulseKind,
    find_candidates,
    margins_s,
)
from metrology.calibration.random_signal import fit_random
from metrology.calibration.record import Record
from metrology.calibration.result import Fit
from metrology.calibration.rtss import Electronics, fit_rtss
from metrology.calibration.sine import fit_sine
from metrology.calibration.sm3os import Tuning, fit_sm3os
from metrology.calibration.step import fit_step
from metrology.core.blob import Blob
from metrology.core.errors import InputError, MetrologyError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.formats.waveforms.archive import StationDay
from metrology.formats.waveforms.calibration_marks import CalibrationMark, read_marks
from metrology.formats.waveforms.records import merge, write_miniseed
from metrology.inventory.epochs import ChannelEpoch
from metrology.response.instruments import find_instrument
from metrology.response.model import Response
from metrology.services.calibration.options import CalibrationKind, RecordRole

#: More candidates than this in a day are a fault of the channel, not calibrations.
_MOST_CANDIDATES = 24


@dataclass(frozen=True)
class ScanSetup:
    """What a channel has over one epoch, and the earlier pulses that its own are compared with."""

    epoch: ChannelEpoch
    response: Response
    chain: Chain
    kind: PulseKind
    electronics: Electronics | None = None
    tuning: Tuning | None = None


def pulse_kind(epoch: ChannelEpoch, chain: Chain) -> PulseKind:
    """By the instruments' names; an SM3 behind an analogue high-pass is on an RTSS channel."""
    sensor, logger = (find_instrument(e.name if e else None) for e in (epoch.sensor, epoch.logger))
    if sensor and sensor.model == "SM3-OS":
        return "sm3os"
    filtered = sensor is not None and chain.origin_zeros == 4
    return "rtss" if filtered or (logger and logger.model == "RTSS") else "step"


@dataclass(frozen=True)
class FoundSignal:
    """A signal with its fit; or, with no fit, why there is none."""

    channel: ChannelId
    time: datetime
    kind: CalibrationKind
    files: dict[RecordRole, Blob]
    fit: Fit | None = None
    refusal: str = ""


@dataclass(frozen=True)
class ScanOutcome:
    channel: ChannelId
    had_data: bool
    found: list[FoundSignal]
    findings: list[Finding]


@dataclass(frozen=True)
class ScanTask:
    """`days` has the channel's day and its neighbours; `station` all channels of the same days.

    `known` are the times of the channel's stored calibrations.
    """

    channel: ChannelId
    day: date
    days: dict[date, StationDay]
    station: dict[date, StationDay]
    setups: list[ScanSetup]
    known: list[datetime]

    def run(self) -> ScanOutcome:
        recording = next(iter(self.days[self.day].recordings()), None)
        if recording is None or not recording.segments:
            return ScanOutcome(self.channel, False, [], [])
        findings = [self._finding("damaged_file", line) for line in recording.damage]
        found: list[FoundSignal] = []
        marks = read_marks(recording.calibration_headers)
        for setup in self.setups:
            try:
                with np.errstate(all="ignore"):
                    found += self._scan(setup, recording.segments, marks)
            except MetrologyError as error:
                findings.append(self._finding("not_scanned", str(error)))
        return ScanOutcome(self.channel, True, found, findings)

    def _finding(self, code: str, message: str) -> Finding:
        return Finding(code, "warning", str(self.channel), f"{self.day}: {message}")

    def _scan(
        self, setup: ScanSetup, segments: list[Segment], marks: list[CalibrationMark]
    ) -> list[FoundSignal]:
        span, record = setup.epoch.span, Record.of(segments)
        before_s, after_s = margins_s(setup.chain, setup.kind)
        signals: list[tuple[Candidate, CalibrationMark | None]] = []
        for mark in (mark for mark in marks if span.contains(mark.start)):
            lead_s, tail_s = (before_s, after_s) if mark.signal == "step" else (0.0, 0.0)
            start = mark.start - timedelta(seconds=round(lead_s))
            end = mark.start + timedelta(seconds=round(mark.duration_s + tail_s))
            signals.append((Candidate(mark.start, Span(start, end)), mark))
        announced = [candidate.span for candidate, _ in signals]
        signals += [
            (candidate, None)
            for candidate in find_candidates(record, setup.chain, setup.kind)
            if span.contains(candidate.onset) and not any(map(candidate.span.overlaps, announced))
        ]
        if len(signals) > _MOST_CANDIDATES:
            raise InputError(
                f"{len(signals)} stretches look like pulses", "check the channel for glitches"
            )
        fits = (self._fitted(setup, segments, *signal) for signal in signals)
        return [found for found in fits if found]

    def _fitted(
        self,
        setup: ScanSetup,
        segments: list[Segment],
        candidate: Candidate,
        mark: CalibrationMark | None,
    ) -> FoundSignal | None:
        span, time = candidate.span, candidate.onset
        kind: CalibrationKind = mark.signal if mark and mark.signal != "step" else setup.kind
        if any(map(span.contains, self.known)):
            return None
        output = self._cut(span, self.days, lambda key: key == self.channel, {self.day: segments})
        drive = []
        if mark and mark.input_channel and kind != "rtss":
            drive = self._cut(span, self.station, lambda key: key.channel == mark.input_channel, {})
        try:
            if not output:
                raise InputError("the record has no data there")
            fit = _fit(kind, setup, Record.of(output), Record.of(drive) if drive else None)
        except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
            return (
                FoundSignal(self.channel, time, kind, {}, refusal=str(error))
                if candidate.sure
                else None
            )
        parts: dict[RecordRole, list[Segment]] = {"output": output, "input": drive}
        files = {
            role: Blob(f"{part[0].id}.{fit.time:%Y-%m-%dT%H%M%S}.mseed", write_miniseed(part))
            for role, part in parts.items()
            if part
        }
        return FoundSignal(self.channel, fit.time, kind, files, fit)

    @staticmethod
    def _cut(
        span: Span,
        days: dict[date, StationDay],
        wanted: Callable[[ChannelId], bool],
        in_hand: dict[date, list[Segment]],
    ) -> list[Segment]:
        """The span of the first wanted channel, from as many days as it touches."""
        segments: list[Segment] = []
        for day, source in days.items():
            if Span.of_day(day).overlaps(span):
                segments += in_hand.get(day) or [
                    s for found in source.recordings() if wanted(found.id) for s in found.segments
                ]
        pieces = merge(piece for segment in segments if (piece := segment.cut(span)))
        return [replace(p, samples=p.samples.copy()) for p in pieces if p.id == pieces[0].id]


def _fit(kind: CalibrationKind, setup: ScanSetup, record: Record, drive: Record | None) -> Fit:
    if kind == "rtss":
        return fit_rtss([record], setup.response, setup.electronics)
    if kind == "sm3os":
        return fit_sm3os(record, setup.response, setup.tuning, drive)
    if kind == "step":
        return fit_step(record, setup.response, drive)
    if drive is None:
        raise InputError(f"the archive lacks the recorded input of this {kind} calibration")
    if kind == "sine":
        return fit_sine(record, drive, setup.response)
    return fit_random(record, drive, setup.response)
