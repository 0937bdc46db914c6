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

from metrology.calibration import diagnosis, search
from metrology.calibration.chain import PENDULUM, Chain
from metrology.calibration.diagnosis import Mask, Pulse, Repeat
from metrology.calibration.estimate import Estimate, Values, combine
from metrology.calibration.proposal import measured_stages, response_details
from metrology.calibration.record import Record, common_span
from metrology.calibration.result import Details, Fit, quantities
from metrology.calibration.search import Edge
from metrology.calibration.solver import Problem, Unknown, Window
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.waveform import FloatArray
from metrology.response.model import Response

#: The relative standard uncertainty assumed for each root that is held at its stored value.
HELD_SPREAD = 0.01
#: An edge under this share of the largest is a relay or a disturbance, not a calibration step.
_STEP_SHARE = 0.4
_MOST_PULSES = 24
_FEWEST_SAMPLES_PER_PERIOD = 4


@dataclass(frozen=True, eq=False)
class Steps:
    """The mean of a record's sound pulses, and what became of each."""

    estimate: Estimate
    used: list[Repeat]
    repeats: list[Repeat]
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
    return replace(fit, measurements=tuple(stages))


def unknowns_of(chain: Chain, tied: Mapping[str, float], held_spread: float) -> list[Unknown]:
    """The pendulum free, the factors in `tied` tied by their spreads, and the others held."""
    return [
        Unknown(key, value)
        if factor.name == PENDULUM
        else Unknown(key, value, tied.get(factor.name, held_spread), factor.name not in tied)
        for factor in chain.factors
        for key, value in factor.nominal.items()
    ]


def pulse_length_s(values: Values) -> float:
    """The time in which the pendulum's slower mode falls to 2 %, but at most twenty periods."""
    period_s, damping = values["period_s"], values["damping"]
    decay = damping if damping < 1 else 1 / (damping + math.sqrt(damping**2 - 1))
    return min(max(4 / (decay * math.tau), 0.9), 20.0) * period_s


def no_pulse(record: Record) -> InputError:
    return InputError(
        f"{record.id} has no calibration pulse in {record.span}; "
        "give the record of a step, with some quiet time before it"
    )


def first_guess(record: Record, chain: Chain | None) -> dict[str, float]:
    """The period and damping, on a coarse grid, whose pulse explains most of the record."""
    shortest_s = _FEWEST_SAMPLES_PER_PERIOD / record.rate_hz
    lowest_s, highest_s = shortest_s, 1.5 * record.duration_s
    dampings = [0.08, 0.3, 0.7, 1.5]
    if chain:
        stored_s = chain.nominal["period_s"]
        if stored_s < shortest_s:
            raise InputError(
                f"the pendulum of {record.id}, at {1 / stored_s:.3g} Hz, is too fast for "
                f"{record.rate_hz:g} samples a second; record the step at a higher rate"
            )
        lowest_s, highest_s = max(stored_s / 4, shortest_s), stored_s * 4
        dampings.append(chain.nominal["damping"])
    samples = record.bridged()
    model = chain or Chain.of_pendulum(1.0, 1.0)
    best, best_score = {}, 0.0
    for period_s in np.exp(np.arange(math.log(lowest_s), math.log(highest_s), 0.23)):
        block = max(int(period_s * record.rate_hz / 16), 1)
        if len(samples) < 6 * block:
            break
        means = search.block_means(samples, block)
        for damping in dampings:
            values = {"period_s": float(period_s), "damping": damping}
            shape = partial(model.pulse, values)
            length_s = min(pulse_length_s(values), 4 * period_s)
            found = search.match(means, record.rate_hz / block, shape, length_s, 1)
            if (score := float(np.max(found.energy * found.share**2))) > best_score:
                best, best_score = values, score
    if not best:
        raise no_pulse(record)
    return best


def fit_pulses(
    record: Record,
    chain: Chain,
    start: Values,
    unknowns: Sequence[Unknown],
    drive: Record | None = None,
    by_frequency: bool = False,
) -> Steps:
    """Find the edges, fit each pulse by itself, and average the sound ones.

    `by_frequency` weighs coloured noise down. That suits only a model with all its slow roots
    free: otherwise it moves the fit to the frequencies where the held roots matter most.
    """
    current = None
    if drive is not None:
        common_span([record, drive])
        current = replace(record, id=drive.id, samples=drive.on_grid_of(record))

    def fit_all(values: Values, most: int) -> list[Repeat]:
        places = _places(record, _edges(record, current, values), values)
        strongest = sorted(places, key=lambda place: -abs(place.edges[0].size))[:most]
        model = _Model(chain, unknowns, values, current, by_frequency)
        return [
            diagnosis.fitted_unclipped(partial(place.fit, model), 1)
            for place in places
            if place in strongest
        ]

    # The grid's values only roughly size the windows, so a first fit sizes them again.
    if trials := [repeat for repeat in fit_all(start, 2) if _is_pulse(repeat, start)]:
        found = min(trials, key=lambda repeat: repeat.residual).estimate.values
        start = {name: found[name] for name in ("period_s", "damping")}
    repeats = [repeat for repeat in fit_all(start, _MOST_PULSES) if _is_pulse(repeat, start)]
    if not repeats:
        raise no_pulse(record)
    used, findings = diagnosis.choose(repeats)
    return Steps(combine([repeat.estimate for repeat in used]), used, repeats, findings)


def _is_pulse(repeat: Repeat, start: Values) -> bool:
    """Noise, an earthquake and a sine also have kinks; but no single decaying swing after them."""
    pulse, values = repeat.pulses[0], repeat.estimate.values
    swings = 0.005 < values["damping"] < 20 and 1 / 4 < values["period_s"] / start["period_s"] < 4
    return swings and pulse.explained > 0.6 and pulse.lead_noise < 0.15


def _edges(record: Record, current: Record | None, values: Values) -> list[Edge]:
    if current is None:
        return search.kinks(record.bridged(), record.rate_hz, values["period_s"], values["damping"])
    known = np.count_nonzero(~np.isnan(current.samples))
    edges = search.jumps(current.bridged(), record.rate_hz, values["period_s"]) if known else []
    if not edges:
        raise InputError(
            f"the input {current.id} has no step in {record.span}; "
            "give the input that belongs to this record, or none"
        )
    return edges


class _Model(NamedTuple):
    chain: Chain
    unknowns: Sequence[Unknown]
    start: Values
    current: Record | None
    by_frequency: bool


@dataclass(frozen=True, eq=False)
class _Place:
    """Where one pulse is: its window, its edges and the edge before, timed from the window."""

    window: Record
    edges: tuple[Edge, ...]
    earlier_s: float | None

    def fit(
        self, model: _Model, clipped: Sequence[Mask | None]
    ) -> tuple[Estimate, tuple[Pulse, ...]]:
        chain, unknowns, start, current, by_frequency = model
        drive = current.on_grid_of(self.window) if current else None
        if drive is not None and np.isnan(drive).any():
            drive = None
        edges = self.edges if drive is None else self.edges[:1]
        onsets = [
            Unknown(f"onset{k}_s", edge.time_s, unit=start["period_s"] / 10)
            for k, edge in enumerate(edges)
        ]
        mask = clipped[0]
        samples = (
            self.window.samples if mask is None else np.where(mask, np.nan, self.window.samples)
        )
        shapes = partial(self._shapes, chain, self.window.times_s, len(edges), drive)
        problem = Problem([Window(samples, shapes)], [*unknowns, *onsets], start)
        if drive is None and _shows_coupling(chain, self.window.rate_hz):
            # The spike is a few samples wide, so the fit finds it only from close by.
            offsets_s = np.linspace(-0.3, 0.1, 49) * start["period_s"]
            for onset in onsets:
                problem.scan(onset.name, onset.nominal + offsets_s)
        solution = problem.minimize(1e-4).reweigh(by_frequency).minimize().solution()
        values = solution.estimate.values
        length_s = pulse_length_s(values) + self.edges[-1].time_s - self.edges[0].time_s
        pulse = Pulse(
            "pulse",
            self.window,
            values["onset0_s"],
            length_s,
            solution.models[0],
            solution.baselines[0],
            mask,
        )
        size = 1.0
        if drive is not None:
            edge = self.window.indices(0, self.edges[0].time_s).stop
            held = drive[edge : edge + math.ceil(start["period_s"] * self.window.rate_hz / 2)]
            size = float(np.median(held) - drive[0])

        def with_height(at: Values) -> Values:
            swing = chain.pulse(at, np.linspace(0, at["period_s"] / 2, 400))
            height = abs(at["step0"] * size) * np.abs(swing).max()
            return {**{u.name: at[u.name] for u in unknowns}, "pulse_height_counts": height}

        return solution.estimate.derive(with_height), (pulse,)

    def _shapes(
        self, chain: Chain, time_s: FloatArray, count: int, drive: FloatArray | None, values: Values
    ) -> dict[str, FloatArray]:
        def response(model: Chain, power: int, edge: int) -> FloatArray:
            onset_s = values[f"onset{edge}_s"]
            if drive is None:
                return model.pulse(values, time_s - onset_s, power)
            # Each change of the input is a small step, half a sample before the sample that has it.
            lead = len(time_s) // 8
            delay_s = onset_s - self.edges[0].time_s + (lead - 0.5) / self.window.rate_hz
            kernel = model.pulse(values, np.arange(len(time_s) + lead) * time_s[1] - delay_s, power)
            summed = signal.fftconvolve(np.diff(drive, prepend=drive[0]), kernel)
            return np.asarray(summed[lead : lead + len(time_s)])

        shapes = {f"step{edge}": response(chain, -2, edge) for edge in range(count)}
        if _shows_coupling(chain, self.window.rate_hz):
            shapes |= {f"spike{k}": response(chain.electronics, 0, k) for k in range(count)}
        if self.earlier_s is not None:
            # A swing and its derivative span whatever the pendulum is still doing.
            for power in (-2, -1):
                shapes[f"earlier{power}"] = chain.pulse(values, time_s - self.earlier_s, power)
        return shapes


def _shows_coupling(chain: Chain, rate_hz: float) -> bool:
    """Whether a low-pass spreads the spike of the coils' mutual inductance over some samples."""
    seen = [f for f in chain.factors[1:] if f.fast and f.rad_s < math.pi * rate_hz]
    order = sum(len(factor.roots) * (1 if factor.is_pole else -1) for factor in seen)
    return order >= 2 and chain.origin_zeros >= 2 and chain.nominal["period_s"] < 10


def _places(record: Record, edges: list[Edge], values: Values) -> list[_Place]:
    """A window for each step. Steps too close to be fitted apart share one."""
    length_s = pulse_length_s(values)
    margin_s = values["period_s"] / 10
    largest = max((abs(edge.size) for edge in edges), default=0.0)
    groups: list[list[Edge]] = []
    for edge in edges:
        if abs(edge.size) < _STEP_SHARE * largest:
            continue
        close = groups and edge.time_s - groups[-1][-1].time_s < 0.6 * length_s
        if close and len(groups[-1]) < 2 and edge.size * groups[-1][-1].size < 0:
            groups[-1].append(edge)
        elif not close or edge.size * groups[-1][-1].size < 0:
            groups.append([edge])
    steps = [edge.time_s for group in groups for edge in group]
    places = []
    for group in groups:
        first_s, last_s = group[0].time_s, group[-1].time_s
        earlier = [at for at in steps if first_s - 4 * length_s < at < first_s]
        later = [at for at in steps if at > last_s]
        # Once the pulse is over, a lesser edge such as a relay's ends its window too.
        later += [edge.time_s for edge in edges if edge.time_s > last_s + 1.5 * length_s]
        from_s = max([first_s - length_s, *((at + first_s) / 2 for at in earlier)])
        to_s = min([last_s + 2.5 * length_s, *(at - margin_s for at in later)])
        window = record.part(from_s, to_s)
        if np.count_nonzero(~np.isnan(window.samples)) < 16 or np.nanstd(window.samples) == 0:
            continue
        shift_s = record.offset_of(window.start)
        own = tuple(Edge(edge.time_s - shift_s, edge.size) for edge in group)
        places.append(_Place(window, own, earlier[-1] - shift_s if earlier else None))
    return places
