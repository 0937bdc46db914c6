"""Step calibration of any pendulum sensor.

A step of current in the calibration coil is a step of ground acceleration, so a channel whose
response to velocity is Hv(s) records Hv(s)/s². With the input u recorded, it records u·Hv(s)/s.
A step tells period and damping, and nothing of the absolute gain.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import signal

from metrology.calibration import diagnosis
from metrology.calibration.chain import PENDULUM, Chain
from metrology.calibration.diagnosis import PulseFit
from metrology.calibration.estimate import HELD, Estimate, Values, combine
from metrology.calibration.finding.windows import (
    PulseWindow,
    find_edges,
    first_guess,
    likeliest_window,
    no_pulse,
    pulse_length_s,
    pulse_windows,
)
from metrology.calibration.proposal import measured_stages, response_details
from metrology.calibration.pulse import Mask, Pulse
from metrology.calibration.record import Record, common_span
from metrology.calibration.result import Details, Fit, quantities
from metrology.calibration.solver import LeastSquares, Unknown, Window
from metrology.calibration.thresholds import LIMITS
from metrology.core.findings import Finding
from metrology.core.waveform import FloatArray
from metrology.response.model import Response

#: The relative standard uncertainty assumed for each root that is held at its stored value.
HELD_SPREAD = 0.01
_MOST_PULSES = 24
#: How far a filter's roots may be from values that were never measured on it; assumed.
_FILTER_SPREAD = 0.1
#: A share of the period or damping that is too small to remark on.
_NEGLIGIBLE = 0.005


@dataclass(frozen=True, eq=False)
class FittedPulses:
    """The mean of a record's sound pulses, and what became of each."""

    estimate: Estimate
    used: list[PulseFit]
    repeats: list[PulseFit]
    findings: list[Finding]

    def as_fit(self, reported: Estimate, details: Details, *origins: str) -> Fit:
        """A result that proposes nothing yet. `origins` names the values that were fitted."""
        first = self.used[0].pulses[0]
        traces = [p.trace(repeat in self.used) for repeat in self.repeats for p in repeat.pulses]
        repeats = [
            {name: repeat.estimate.values[name] for name in ("period_s", "damping")}
            for repeat in self.used
        ]
        findings = self.findings + diagnosis.undetermined(reported, str(first.window.id))
        return Fit(
            min(pulse.window.time_at(pulse.onset_s) for pulse in self.used[0].pulses),
            quantities(reported, dict.fromkeys(origins, "fitted")),
            reported.covariance,
            tuple(findings),
            (),
            replace(details, traces=tuple(traces), repeats=tuple(repeats)),
        )


def fit_step(
    record: Record,
    response: Response | None = None,
    drive: Record | None = None,
    held_spread: float = HELD_SPREAD,
) -> Fit:
    """Period and damping from every edge of the record; `drive` is the recorded input."""
    chain = Chain.of_response(response, str(record.id)) if response else None
    start = first_guess(record, chain)
    chain = chain or Chain.of_pendulum(start["period_s"], start["damping"])
    steps = fit_pulses(record, chain, start, unknowns_of(chain, {}, held_spread), drive)
    reported = steps.estimate.only(("period_s", "damping", "pulse_height_counts"))
    details = response_details(chain, steps.estimate, reported, record.rate_hz, bool(response))
    fit = steps.as_fit(reported, details, "period_s", "damping")
    stages = measured_stages(response, chain, steps.estimate, {PENDULUM})
    findings = _unmeasured_filters(response, chain, reported, held_spread, str(record.id))
    return replace(fit, findings=(*fit.findings, *findings), measurements=tuple(stages))


def _unmeasured_filters(
    response: Response | None, chain: Chain, found: Estimate, held_spread: float, channel: str
) -> list[Finding]:
    """An analogue high-pass after the sensor shapes the pulse as the pendulum does.

    A step cannot tell the two apart, so an error in the filter leaves hardly any misfit. The held
    roots' share of the uncertainty, which is linear in their spread, says how much it matters.
    """
    if response is None or not 0 < held_spread < _FILTER_SPREAD:
        return []
    slow = {factor.stage for factor in chain.factors if factor.is_pole and not factor.fast}
    unmeasured = [
        stage
        for index, stage in enumerate(response.stages)
        if index in slow and index >= response.sensor_stage_count
        if (roots := stage.analogue_roots) and not any(roots.pole_errors)
    ]
    period, damping = (
        found.uncertainty(name, HELD) / found.values[name] * _FILTER_SPREAD / held_spread
        for name in ("period_s", "damping")
    )
    if not unmeasured or max(period, damping) < _NEGLIGIBLE:
        return []
    assumed = any(stage.assumed for stage in unmeasured)
    message = (
        f"the filters after the sensor were held at {'assumed' if assumed else 'unmeasured'} "
        f"values; roots that are {_FILTER_SPREAD:.0%} off would move the period by about "
        f"{period:.1%} and the damping by {damping:.1%}"
    )
    remedy = "measure the filters too with `calibrate rtss`, or allow for them with --held-percent"
    return [Finding("filter_held", "warning" if assumed else "info", channel, message, remedy)]


def unknowns_of(chain: Chain, tied: Mapping[str, float], held_spread: float) -> list[Unknown]:
    """The pendulum free, the factors in `tied` tied by their spreads, and the others held."""
    return [
        Unknown(key, value)
        if factor.name == PENDULUM
        else Unknown(key, value, tied.get(factor.name, held_spread), factor.name not in tied)
        for factor in chain.factors
        for key, value in factor.nominal.items()
    ]


def fit_pulses(
    record: Record,
    chain: Chain,
    start: Values,
    unknowns: Sequence[Unknown],
    drive: Record | None = None,
    by_frequency: bool = False,
) -> FittedPulses:
    """Find the edges, fit each pulse by itself, and average the sound ones.

    `by_frequency` weighs coloured noise down. That suits only a model with all its slow roots
    free: otherwise it moves the fit to the frequencies where the held roots matter most.
    """
    current = None
    if drive is not None:
        common_span([record, drive])
        current = replace(record, id=drive.id, samples=drive.on_grid_of(record))

    def fit_all(values: Values, most: int) -> list[PulseFit]:
        places = pulse_windows(record, find_edges(record, current, chain, values), values)
        strongest = sorted(places, key=lambda place: -abs(place.edges[0].size))[:most]
        model = _Model(chain, unknowns, values, current, by_frequency)
        return [
            diagnosis.fitted_unclipped(partial(_fit, place, model), 1)
            for place in places
            if place in strongest
        ]

    # The grid's values only roughly size the windows, so a first fit sizes them again.
    if trials := [repeat for repeat in fit_all(start, 2) if _is_pulse(repeat, start)]:
        found = min(trials, key=lambda repeat: repeat.residual).estimate.values
        start = {name: found[name] for name in ("period_s", "damping")}
    repeats = [repeat for repeat in fit_all(start, _MOST_PULSES) if _is_pulse(repeat, start)]
    if not any(_stands_out(record, repeat) for repeat in repeats):
        repeats = _buried(record, _Model(chain, unknowns, chain.nominal, None, by_frequency))
    used, findings = diagnosis.choose(repeats)
    return FittedPulses(combine([repeat.estimate for repeat in used]), used, repeats, findings)


def _buried(record: Record, model: "_Model") -> list[PulseFit]:
    """A pulse under shaking can be told from it only by a stored pendulum."""
    chain = model.chain
    for place in likeliest_window(record, chain) if chain.pendulum.stage is not None else []:
        fitted = diagnosis.fitted_unclipped(partial(_fit, place, model), 1)
        if repeat := diagnosis.as_buried(fitted, chain.nominal):
            return [repeat]
    raise no_pulse(record)


def _is_pulse(repeat: PulseFit, start: Values) -> bool:
    """Noise, an earthquake and a sine also have kinks; but no single decaying swing after them."""
    pulse, values = repeat.pulses[0], repeat.estimate.values
    swings = 0.005 < values["damping"] < 20 and 1 / 4 < values["period_s"] / start["period_s"] < 4
    return (
        swings
        and pulse.explained > LIMITS.min_explained
        and pulse.lead_noise < LIMITS.max_lead_noise
    )


def _stands_out(record: Record, repeat: PulseFit) -> bool:
    """One swing of an earthquake can look like a pulse, but never closely nor out of calm."""
    pulse = repeat.pulses[0]
    onset_s = record.offset_of(pulse.window.start) + pulse.onset_s
    before = record.part(onset_s - 2 * pulse.length_s, onset_s - pulse.length_s / 20).samples
    before = before[~np.isnan(before)]
    calm = len(before) < 4 or np.std(signal.detrend(before)) < 0.1 * pulse.height
    after = record.part(onset_s + pulse.length_s, onset_s + 3 * pulse.length_s).samples
    towers = not np.nanstd(after) > pulse.height if np.isfinite(after).any() else True
    return bool(calm and towers) or (repeat.residual < 0.01 and not repeat.findings)


class _Model(NamedTuple):
    chain: Chain
    unknowns: Sequence[Unknown]
    start: Values
    current: Record | None
    by_frequency: bool


def _fit(
    place: PulseWindow, model: _Model, clipped: Sequence[Mask | None]
) -> tuple[Estimate, tuple[Pulse, ...]]:
    chain, unknowns, start, current, by_frequency = model
    drive = current.on_grid_of(place.window) if current else None
    if drive is not None and np.isnan(drive).any():
        drive = None
    edges = place.edges if drive is None else place.edges[:1]
    onsets = [
        Unknown(f"onset{k}_s", edge.time_s, unit=start["period_s"] / 10)
        for k, edge in enumerate(edges)
    ]
    mask = clipped[0]
    samples = place.window.samples if mask is None else np.where(mask, np.nan, place.window.samples)
    shapes = partial(_shapes, place, chain, place.window.times_s, len(edges), drive)
    problem = LeastSquares([Window(samples, shapes)], [*unknowns, *onsets], start)
    if drive is None and _shows_coupling(chain, place.window.rate_hz):
        # The spike is a few samples wide, so the fit finds it only from close by.
        offsets_s = np.linspace(-0.3, 0.1, 49) * start["period_s"]
        for onset in onsets:
            problem.scan(onset.name, onset.nominal + offsets_s)
    solution = problem.minimize(1e-4).reweigh(by_frequency).minimize().solution()
    values = solution.estimate.values
    length_s = pulse_length_s(values) + place.edges[-1].time_s - place.edges[0].time_s
    pulse = Pulse(
        "pulse",
        place.window,
        values["onset0_s"],
        length_s,
        solution.models[0],
        solution.baselines[0],
        mask,
    )
    size = 1.0
    if drive is not None:
        edge = place.window.indices(0, place.edges[0].time_s).stop
        held = drive[edge : edge + math.ceil(start["period_s"] * place.window.rate_hz / 2)]
        size = float(np.median(held) - drive[0])

    def with_height(at: Values) -> Values:
        swing = chain.pulse(at, np.linspace(0, at["period_s"] / 2, 400))
        height = abs(at["step0"] * size) * np.abs(swing).max()
        return {**{u.name: at[u.name] for u in unknowns}, "pulse_height_counts": height}

    return solution.estimate.derive(with_height), (pulse,)


def _shapes(
    place: PulseWindow,
    chain: Chain,
    time_s: FloatArray,
    count: int,
    drive: FloatArray | None,
    values: Values,
) -> dict[str, FloatArray]:
    def response(model: Chain, power: int, edge: int) -> FloatArray:
        onset_s = values[f"onset{edge}_s"]
        if drive is None:
            return model.pulse(values, time_s - onset_s, power)
        # Each change of the input is a small step, half a sample before the sample that has it.
        lead = len(time_s) // 8
        delay_s = onset_s - place.edges[0].time_s + (lead - 0.5) / place.window.rate_hz
        kernel = model.pulse(values, np.arange(len(time_s) + lead) * time_s[1] - delay_s, power)
        summed = signal.fftconvolve(np.diff(drive, prepend=drive[0]), kernel)
        return np.asarray(summed[lead : lead + len(time_s)])

    shapes = {f"step{edge}": response(chain, -2, edge) for edge in range(count)}
    if _shows_coupling(chain, place.window.rate_hz):
        shapes |= {f"spike{k}": response(chain.electronics, 0, k) for k in range(count)}
    if place.earlier_s is not None:
        # A swing and its derivative span whatever the pendulum is still doing.
        for power in (-2, -1):
            shapes[f"earlier{power}"] = chain.pulse(values, time_s - place.earlier_s, power)
    return shapes


def _shows_coupling(chain: Chain, rate_hz: float) -> bool:
    """Whether a low-pass spreads the spike of the coils' mutual inductance over some samples."""
    seen = [f for f in chain.factors[1:] if f.fast and f.rad_s < math.pi * rate_hz]
    order = sum(len(factor.roots) * (1 if factor.is_pole else -1) for factor in seen)
    return order >= 2 and chain.origin_zeros >= 2 and chain.nominal["period_s"] < 10
