"""The fit of one pulse of a step record, with or without the recorded input."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import signal

from metrology.calibration import diagnosis
from metrology.calibration.anti_alias import AntiAlias, ideal_filter
from metrology.calibration.chain import Chain
from metrology.calibration.diagnosis import PulseFit
from metrology.calibration.estimate import Estimate, Values
from metrology.calibration.finding.windows import PulseWindow, pulse_length_s
from metrology.calibration.mismatch import ModelledWindow, fit_with_mismatch, mismatch_values
from metrology.calibration.projection import Unknown
from metrology.calibration.pulse import Mask, Pulse
from metrology.calibration.pulse_model import Mismatch, PulseModel, RecordedInput
from metrology.calibration.record import Record
from metrology.calibration.solver import LeastSquares
from metrology.calibration.thresholds import LIMITS
from metrology.core.waveform import FloatArray

#: The time before a pulse is left out if it is this many times noisier than the time after it.
_NOISY_LEAD = 8.0
#: With this many samples to a period, an anti-alias filter hardly shows in the pulse.
_FINELY_SAMPLED = 300


@dataclass(frozen=True, eq=False)
class StepSetup:
    """What all the pulses of a record are fitted with.

    current: the recorded input, at the record's rate.
    by_frequency: weighs coloured noise down. That suits only a model with all its slow roots
        free: otherwise it moves the fit to the frequencies where the held roots matter most.
    suspected: the mismatches that are looked for.
    """

    chain: Chain
    unknowns: Sequence[Unknown]
    start: Values
    anti_alias: AntiAlias | None = None
    current: Record | None = None
    by_frequency: bool = False
    suspected: frozenset[Mismatch] = frozenset(Mismatch)

    @property
    def rough(self) -> "StepSetup":
        return replace(self, suspected=frozenset(), by_frequency=False)

    def fitted(self, place: PulseWindow) -> PulseFit:
        if self.by_frequency and self.suspected and place.longer:
            # In a short window the fit takes up the slow noise, and too little is left to size it.
            whole = replace(place, window=place.longer)
            fit = diagnosis.fitted_unclipped(partial(self._fit, whole), 1)
            pulse = fit.pulses[0]
            near = slice(len(place.window.samples))
            if not fit.findings and pulse.rms() <= LIMITS.outlier * pulse.rms(near):
                return fit
        fit = diagnosis.fitted_unclipped(partial(self._fit, place), 1)
        if fit.findings and self.by_frequency:
            # Weights take a wrong shape for noise, and so hide what is wrong with the pulse.
            return replace(self, by_frequency=False).fitted(place)
        return fit

    def _fit(
        self, place: PulseWindow, clipped: Sequence[Mask | None]
    ) -> tuple[Estimate, tuple[Pulse, ...]]:
        mask, record = clipped[0], place.window
        samples = record.samples if mask is None else np.where(mask, np.nan, record.samples)
        starts = [self._started(model, place, samples) for model in self._models(place)]
        problem, window, unknowns = min(starts, key=lambda start: start[0].cost)
        length_s = pulse_length_s(problem.values) + place.edges[-1].time_s - place.edges[0].time_s
        since_s = record.times_s - problem.values["onset0_s"]
        residual = (samples - problem.pulse(0)) / (np.abs(problem.pulse(0)).max() or 1.0)
        if (lead := _noisy_lead(residual, since_s, length_s)) is not None:
            kept = np.where(lead, np.nan, samples)
            problem, window, unknowns = self._started(window.model, place, kept)
        problem.reweigh(self.by_frequency).minimize()
        solution = fit_with_mismatch(problem, [window], unknowns, self.by_frequency)
        values, model = solution.estimate.values, window.model
        length_s = pulse_length_s(values) + place.edges[-1].time_s - place.edges[0].time_s
        curves = (solution.models[0], solution.baselines[0])
        pulse = Pulse("pulse", record, values["onset0_s"], length_s, *curves, mask)
        size = _step_size(model.current, record.rate_hz, self.start["period_s"])

        def with_height(at: Values) -> Values:
            swing = self.chain.pulse(at, np.linspace(0, at["period_s"] / 2, 400))
            height = abs(at["step0"] * size) * np.abs(swing).max()
            found = {unknown.name: at[unknown.name] for unknown in self.unknowns}
            sizes = mismatch_values(model, at, pulse.height)
            return found | sizes | {"pulse_height_counts": height}

        return solution.estimate.derive(with_height), (pulse,)

    def _models(self, place: PulseWindow) -> list[PulseModel]:
        """The rival models, of which the fit takes the better.

        A logger whose filter is not stored may have one or none. A recorded input may or may not
        have passed the same filters as the output.
        """
        record, chain = place.window, self.chain

        def earlier(values: Values) -> dict[str, FloatArray]:
            if place.earlier_s is None:
                return {}
            # A swing and its derivative span whatever the pendulum is still doing.
            since_s = record.times_s - place.earlier_s
            return {f"earlier{power}": chain.pulse(values, since_s, power) for power in (-2, -1)}

        onsets = tuple(f"onset{k}_s" for k in range(len(place.edges)))
        period_s = self.start["period_s"]
        model = PulseModel(
            "step", chain, record.times_s, onsets, period_s, self.anti_alias, others=earlier
        )
        drive = self.current.on_grid_of(record) if self.current else None
        if drive is None or np.isnan(drive).any():
            unknown = self.anti_alias is None and period_s * record.rate_hz < _FINELY_SAMPLED
            return [model] + [
                replace(model, anti_alias=ideal_filter(record.rate_hz, 0.85))
            ] * unknown
        edge_s = place.edges[0].time_s
        before = drive[: max(record.indices(0, edge_s).stop // 2, 1)]
        current = RecordedInput(drive - np.median(before), edge_s)
        return [
            replace(model, onsets=onsets[:1], current=current, anti_alias=anti_alias)
            for anti_alias in (ideal_filter(record.rate_hz), self.anti_alias)
            if anti_alias
        ]

    def _started(
        self, model: PulseModel, place: PulseWindow, samples: FloatArray
    ) -> tuple[LeastSquares, ModelledWindow, list[Unknown]]:
        onsets = [
            Unknown(name, edge.time_s, unit=model.length_s / 10)
            for name, edge in zip(model.onsets, place.edges, strict=False)
        ]
        spike = self.chain.spreads_spike(model.rate_hz)
        window = ModelledWindow(samples, model, frozenset([Mismatch.SPIKE] * spike), self.suspected)
        unknowns = [*self.unknowns, *onsets]
        problem = LeastSquares([window.window], unknowns, self.start)
        if spike and model.current is None:
            # The spike is a few samples wide, so the fit finds it only from close by.
            for onset in onsets:
                problem.scan(
                    onset.name, onset.nominal + np.linspace(-0.3, 0.1, 49) * model.length_s
                )
        return problem.minimize(1e-4), window, unknowns


def _noisy_lead(residual: FloatArray, since_s: FloatArray, length_s: float) -> Mask | None:
    """The samples before a release, if a hand was shaking the mass then."""
    lead, tail = (
        residual[at & ~np.isnan(residual)] for at in (since_s < -length_s / 10, since_s > length_s)
    )
    if min(len(lead), len(tail)) < 16:
        return None
    noisy = np.std(signal.detrend(lead)) > max(
        _NOISY_LEAD * np.std(signal.detrend(tail)), LIMITS.misfit.doubtful
    )
    return np.asarray(since_s < length_s / 20) if noisy else None


def _step_size(current: RecordedInput | None, rate_hz: float, period_s: float) -> float:
    """The input's level after its first edge; of a short pulse, its peak."""
    if current is None:
        return 1.0
    held = current.samples[math.ceil(current.edge_s * rate_hz) :][
        : math.ceil(period_s * rate_hz / 2)
    ]
    level, peak = float(np.median(held)), float(np.abs(held).max())
    return level if abs(level) > peak / 4 else peak
