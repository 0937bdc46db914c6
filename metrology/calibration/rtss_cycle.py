"""Finding the two pulses of an RTSS cycle, and fitting them jointly."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
from scipy import ndimage, signal

from metrology.calibration import diagnosis
from metrology.calibration.diagnosis import PulseFit
from metrology.calibration.estimate import Estimate, Values
from metrology.calibration.finding import search
from metrology.calibration.finding.windows import pulse_length_s
from metrology.calibration.mismatch import ModelledWindow, fit_with_mismatch, mismatch_values
from metrology.calibration.noise import white_level
from metrology.calibration.projection import Unknown
from metrology.calibration.pulse import Mask, Pulse
from metrology.calibration.pulse_model import Mismatch, PulseModel
from metrology.calibration.record import Record
from metrology.calibration.rtss_model import SCALE, RtssModel
from metrology.calibration.solver import LeastSquares, holding
from metrology.calibration.thresholds import LIMITS
from metrology.core.waveform import FloatArray

CyclePulseKind = Literal["voltage", "current"]

#: Pulses are matched over this long, which the high-pass's first lobe and an SM3's swing fit in.
_MATCH_S = 2.0
_LEAD_S = 10.0
_TAIL_S = 25.0
#: A shape must explain this share of what is there, and this many variances of the white noise.
_LEAST_SHARE = 0.45
_LEAST_VARIANCES = 400.0
#: What is looked for in each pulse. The fitted low-pass takes up whatever else rounds an edge.
_OF_VOLTAGE = frozenset({Mismatch.SQUARE, Mismatch.CUBE, Mismatch.HUM})
_OF_CURRENT = _OF_VOLTAGE | {Mismatch.RISE, Mismatch.DROOP}


@dataclass(frozen=True, eq=False)
class FoundPulse:
    """A pulse in its window. Times count from the window's start."""

    kind: CyclePulseKind
    window: Record
    onset_s: float
    period_s: float
    earlier: "tuple[CyclePulseKind, float] | None" = None


def find_pulses(
    record: Record,
    model: RtssModel,
    periods_s: Sequence[float],
    buried: bool = False,
    damping: float = 0.55,
) -> list[FoundPulse]:
    """Every voltage and current pulse, told apart by which shape explains more of it.

    With `buried`, also the likeliest place for a current pulse that shaking hides.
    """
    shapes: list[tuple[CyclePulseKind, float, Callable[[FloatArray], FloatArray]]] = [
        ("current", period_s, partial(model.swing, {"period_s": period_s, "damping": damping}))
        for period_s in periods_s
    ]
    nominal_s = model.chain.nominal["period_s"]
    shapes.append(("current", nominal_s, partial(model.spike, {})))
    for factor in (0.5, 1.0, 2.0):
        slower = model.high_pass.nominal
        slower[model.high_pass.keys[0]] *= factor
        shapes.append(("voltage", 0.0, partial(model.voltage_pulse, slower)))
    samples = record.bridged()
    matches = [search.match(samples, record.rate_hz, shape, _MATCH_S, 1) for *_, shape in shapes]
    energy = np.array([found.energy * (found.share > _LEAST_SHARE) for found in matches])
    # A current pulse is a swing and a spike, which hardly overlap: together they may explain it.
    spike = matches[len(periods_s)]
    reach = 2 * math.ceil(nominal_s * record.rate_hz / 12) + 1
    beside = [ndimage.maximum_filter1d(of_spike, reach) for of_spike in (spike.energy, spike.share)]
    for row, swing in enumerate(matches[: len(periods_s)]):
        both = (swing.share > _LEAST_SHARE / 3) & (swing.share + beside[1] > _LEAST_SHARE)
        energy[row] = np.where(both, swing.energy + beside[0], 0.0)
    best = energy.max(axis=0)
    noise = _LEAST_VARIANCES * white_level(samples) ** 2 / record.rate_hz
    peaks, _ = signal.find_peaks(
        best,
        height=max(noise, 1e-3 * best.max(), 1e-300),
        distance=math.ceil(1.5 * _MATCH_S * record.rate_hz),
    )
    marks = [
        (*shapes[int(energy[:, peak].argmax())][:2], matches[0].time_s(peak))
        for peak in peaks
        if _starts_abruptly(samples, int(peak), record.rate_hz)
    ]
    if buried:
        times_s = record.times_s
        free = np.all([abs(times_s - mark[2] - 3) > 5 for mark in marks] + [times_s >= 0], axis=0)
        score = np.array([m.energy * m.share * free for m in matches[: len(periods_s)]])
        row, peak = divmod(int(score.argmax()), len(times_s))
        if score[row, peak] > noise:
            marks.append(("current", periods_s[row], matches[0].time_s(peak)))
            marks.sort(key=lambda mark: mark[2])
    return [_windowed(record, marks, index) for index in range(len(marks))]


def _starts_abruptly(samples: FloatArray, onset: int, rate_hz: float) -> bool:
    """A microseism can match a shape, but has no quiet moment before it."""
    half_second = math.ceil(rate_hz / 2)
    before = samples[max(onset - 2 * half_second, 0) : max(onset - half_second // 3, 0)]
    after = samples[onset : onset + 2 * half_second]
    return len(before) > 4 and bool(np.ptp(after) > 12 * np.std(signal.detrend(before)))


def _windowed(
    record: Record, marks: list[tuple[CyclePulseKind, float, float]], index: int
) -> FoundPulse:
    """The quiet time between two pulses is shared out, so that no sample is used twice."""
    kind, period_s, onset_s = marks[index]

    def border_s(first_s: float, second_s: float) -> float:
        return second_s - min(_LEAD_S, (second_s - first_s) / 5)

    before = marks[index - 1] if index else None
    from_s = border_s(before[2], onset_s) if before else onset_s - _LEAD_S
    to_s = min([onset_s + _TAIL_S, *(border_s(onset_s, m[2]) for m in marks[index + 1 :][:1])])
    window = record.part(from_s, to_s)
    shift_s = record.offset_of(window.start)
    earlier = (before[0], before[2] - shift_s) if before and from_s - before[2] < _TAIL_S else None
    return FoundPulse(kind, window, onset_s - shift_s, period_s, earlier)


@dataclass(frozen=True, eq=False)
class Cycle:
    model: RtssModel
    voltage: FoundPulse
    current: FoundPulse
    held_spread: float

    def fitted(self) -> PulseFit:
        repeat = diagnosis.fitted_unclipped(self._fit, 2)
        values, current = repeat.estimate.values, repeat.pulses[1]
        times_s = current.time_s
        swing = np.abs(values["swing"] * self.model.swing(values | {SCALE: 1.0}, times_s)).max()
        if current.height < LIMITS.stuck * swing:
            return repeat
        stuck = diagnosis.on_stop(current, "has the spike of the coils but no swing")
        return replace(repeat, findings=(stuck, *repeat.findings))

    def _unknowns(self) -> list[Unknown]:
        onsets = [
            Unknown(f"{found.kind}_onset_s", found.onset_s, unit=0.05)
            for found in (self.voltage, self.current)
        ]
        return [*self.model.unknowns(self.held_spread), *onsets]

    def _start(self, clipped: Sequence[Mask | None]) -> dict[str, float]:
        """Each pulse by itself, with few unknowns: the filters first, then the pendulum.

        The spike and a short pendulum's first lobe can stand in for each other, which gives the
        onset several minima. So the pendulum is fitted from onsets on both sides of the best.
        """
        unknowns, step_s = self._unknowns(), self.model.delay_s / 4
        free = holding(unknowns, SCALE, "voltage_onset_s", *self.model.high_pass.keys)
        filters = (
            LeastSquares([self._window(self.voltage, clipped[0], 8.0).window], free)
            .minimize(1e-3)
            .values
        )
        free = holding(unknowns, "period_s", "damping", "current_onset_s")
        window = self._window(self.current, clipped[1], 3 * self.current.period_s).window
        start = filters | {"period_s": self.current.period_s, "damping": 0.55}
        reach_s = 4 * step_s + self.current.period_s / 8
        offsets_s = np.linspace(-reach_s, reach_s, min(round(2 * reach_s / step_s), 60))
        best = LeastSquares([window], free, start).scan(
            "current_onset_s", self.current.onset_s + offsets_s
        )
        onset_s = best.minimize(1e-3).values["current_onset_s"]
        others = [
            LeastSquares(
                [window], free, best.values | {"current_onset_s": onset_s + shift * step_s}
            )
            for shift in (-2.0, 2.0)
        ]
        return min([best, *(other.minimize(1e-3) for other in others)], key=lambda p: p.cost).values

    def _fit(self, clipped: Sequence[Mask | None]) -> tuple[Estimate, tuple[Pulse, ...]]:
        both = (self.voltage, self.current)
        windows = [self._window(found, mask) for found, mask in zip(both, clipped, strict=True)]
        unknowns = self._unknowns()
        problem = LeastSquares([w.window for w in windows], unknowns, self._start(clipped))
        problem.reweigh().minimize(1e-3).reweigh(by_frequency=True).minimize(1e-5)
        solution = fit_with_mismatch(problem, windows, unknowns, by_frequency=True)
        values = solution.estimate.values
        slowest_rad_s = min(abs(root.real) for root in self.model.high_pass.at(values))
        lengths_s = (min(3 / slowest_rad_s, _TAIL_S / 2), min(pulse_length_s(values), _TAIL_S / 2))
        pulses = tuple(
            Pulse(
                f"{f.kind} pulse",
                f.window,
                values[f"{f.kind}_onset_s"],
                length_s,
                model,
                base,
                mask,
            )
            for f, length_s, mask, model, base in zip(
                both, lengths_s, clipped, solution.models, solution.baselines, strict=True
            )
        )

        def reported(at: Values) -> Values:
            return {**self._signless(at), **mismatch_values(windows[1].model, at, pulses[1].height)}

        return solution.estimate.derive(reported), pulses

    def _signless(self, values: Values) -> Values:
        """Values that can be averaged over cycles of either polarity."""
        kept = {k: v for k, v in self.model.scaled(values).items() if "earlier" not in k}
        coupling_s2 = -values["current_spike0"] / (values["current0"] or 1e-300)
        sizes = {"voltage": abs(values["voltage0"]), "swing": abs(values["current0"])}
        return kept | sizes | {"coupling_s2": coupling_s2}

    def _window(
        self, found: FoundPulse, clipped: Mask | None, tail_s: float = _TAIL_S
    ) -> ModelledWindow:
        """The whole window, or for a first fit only `tail_s` after the onset and a third before."""
        chosen = slice(None)
        if tail_s < _TAIL_S:
            chosen = found.window.indices(found.onset_s - tail_s / 3, found.onset_s + tail_s)
        samples = found.window.samples
        if clipped is not None:
            samples = np.where(clipped, np.nan, samples)
        if np.count_nonzero(~np.isnan(samples[chosen])) < 16:
            chosen = slice(None)
        model, times_s = self.model, found.window.times_s[chosen]

        def earlier(values: Values) -> dict[str, FloatArray]:
            if not found.earlier:
                return {}
            kind, earlier_s = found.earlier
            tail = model.voltage_pulse if kind == "voltage" else model.swing
            return {f"earlier_{found.kind}": tail(values, times_s - earlier_s)}

        pulse = PulseModel(
            found.kind,
            model.chain,
            times_s,
            (f"{found.kind}_onset_s",),
            self.current.period_s,
            model.anti_alias,
            expand=model.scaled,
            others=earlier,
        )
        if found.kind == "current":
            spike, ignores = frozenset({Mismatch.SPIKE}), {"voltage_onset_s"}
            return ModelledWindow(samples[chosen], pulse, spike, _OF_CURRENT, frozenset(ignores))
        ignores = {"current_onset_s", *(() if found.earlier else ("period_s", "damping"))}
        pulse = replace(pulse, chain=model.electronics, power=-1, length_s=_MATCH_S)
        return ModelledWindow(samples[chosen], pulse, frozenset(), _OF_VOLTAGE, frozenset(ignores))
