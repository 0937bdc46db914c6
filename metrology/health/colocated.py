"""Sensors at one site, compared wave for wave: gain, polarity and clock offset.

Each channel is reduced to the spectra of fixed 400 s windows of the day, in ground velocity, and
with the phase referred to the window's start. Channels of any sample rate then compare directly.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from metrology.core.ids import ChannelId
from metrology.core.robust import robust_spread
from metrology.core.seed import ORIENTATIONS, unit_vector
from metrology.core.time import Span
from metrology.core.waveform import ComplexArray, FloatArray, Segment
from metrology.health.measurement import ChannelSetup, EpochSetup, PartnerComparison
from metrology.health.thresholds import THRESHOLDS
from metrology.response.model import Response
from metrology.response.stage import Stage

_WINDOW_S = 400
_WINDOWS = 86400 // _WINDOW_S
_LOWEST_LINE, _HIGHEST_LINE = round(0.05 * _WINDOW_S), 5 * _WINDOW_S
_LEAST_WINDOWS = 18
_LEAST_LINES = 12
#: Above this, sensors a few metres apart or at different depths no longer move alike.
_PREFERRED_BELOW_HZ = 1.0
_SIGNATURE_EDGES_HZ = (0.05, 0.1, 0.14, 0.2, 0.28, 0.38)

WindowSpectra = NDArray[np.complex64]


@dataclass(frozen=True, eq=False)
class MotionSpectra:
    """A row of `spectra` for each window of the day, of zeros where it has no whole record."""

    setup: ChannelSetup
    rate_hz: float
    spectra: WindowSpectra
    #: The unit vector of positive motion, as up, north and east; None where it is not known.
    direction: FloatArray | None

    @property
    def stream(self) -> tuple[str, str]:
        return self.setup.id.location, self.setup.id.channel[:-1]

    @property
    def sensor(self) -> tuple[str, str, str]:
        """BHZ and LHZ of one location are one sensor."""
        return self.setup.id.location, self.setup.id.channel[1:-1], self.setup.kind


def _frequencies(lines: int) -> FloatArray:
    return np.arange(_LOWEST_LINE, _LOWEST_LINE + lines) / _WINDOW_S


def direction_of(channel: ChannelId, epoch: EpochSetup | None) -> FloatArray | None:
    angles = ORIENTATIONS.get(channel.channel[-1:])
    azimuth_deg, dip_deg = (epoch.azimuth_deg, epoch.dip_deg) if epoch else (None, None)
    # A vertical with a dip of 0 is a well-known slip in metadata, and its code is believed.
    slip = channel.channel[-1:] == "Z" and dip_deg == 0
    if dip_deg is not None and (azimuth_deg is not None or abs(dip_deg) == 90) and not slip:
        angles = (azimuth_deg or 0.0, dip_deg)
    return None if angles is None else np.array(unit_vector(*angles))


def motion_spectra(
    setup: ChannelSetup, segments: list[Segment], day: Span, rate_hz: float
) -> MotionSpectra | None:
    """The windows that have a response, and the orientation that lasted longest."""
    lines = min(int(0.38 * rate_hz * _WINDOW_S), _HIGHEST_LINE) - _LOWEST_LINE
    epochs = [epoch for epoch in setup.epochs if epoch.response and epoch.response.stages]
    if lines < 2 * _LEAST_LINES or not epochs:
        return None
    main = max(epochs, key=lambda epoch: epoch.span.upper - epoch.span.lower)
    spectra = np.zeros((_WINDOWS, lines), np.complex64)
    for epoch in epochs:
        if epoch.response and (epoch.azimuth_deg, epoch.dip_deg) == (
            main.azimuth_deg,
            main.dip_deg,
        ):
            inverse = _inverse_response(epoch.response, lines)
            for part in filter(None, (segment.cut(epoch.span) for segment in segments)):
                _transform(part, (part.start - day.lower).total_seconds(), inverse, spectra)
    return MotionSpectra(setup, rate_hz, spectra, direction_of(setup.id, main))


def _inverse_response(response: Response, lines: int) -> ComplexArray:
    """Nanometres a second for each count; metres would underflow single precision when squared."""
    value = response.evaluate(_frequencies(lines), "velocity", partial(_stage_response, lines))
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(1e9 / value, nan=0, posinf=0, neginf=0))


@lru_cache(maxsize=128)
def _stage_response(lines: int, stage: Stage, reference_hz: float | None) -> ComplexArray:
    return stage.evaluate(_frequencies(lines), reference_hz)


def _transform(
    part: Segment, start_s: float, inverse: ComplexArray, spectra: WindowSpectra
) -> None:
    size, frequency_hz = round(_WINDOW_S * part.rate_hz), _frequencies(len(inverse))
    windows = np.arange(_WINDOWS)
    firsts = np.ceil((windows * _WINDOW_S - start_s) * part.rate_hz - 1e-3).astype(int)
    whole = (firsts >= 0) & (firsts + size <= len(part.samples))
    taper = (np.hanning(size + 1)[:-1] / size).astype(np.float32)
    for chosen in (windows[whole][first : first + 8] for first in range(0, whole.sum(), 8)):
        rows = np.array([part.samples[first : first + size] for first in firsts[chosen]])
        rows -= rows[:, size // 2, None].copy()
        centred = np.multiply(rows, taper, dtype=np.float32)
        lines = fft.rfft(centred, overwrite_x=True)[:, _LOWEST_LINE : _LOWEST_LINE + len(inverse)]
        late_s = start_s + firsts[chosen] / part.rate_hz - chosen * _WINDOW_S
        late_s = late_s[:1] if np.ptp(late_s) < 1e-6 else late_s
        spectra[chosen] = lines * (
            inverse * np.exp(-2j * np.pi * np.outer(late_s, frequency_hz))
        ).astype(np.complex64)


def comparisons(own: MotionSpectra, station: list[MotionSpectra]) -> tuple[PartnerComparison, ...]:
    """Against each other sensor at the site, using its stream of the nearest sample rate."""
    streams: dict[tuple[str, str, str], dict[tuple[str, str], list[MotionSpectra]]] = {}
    for other in station:
        if other.sensor != own.sensor and _same_site(own.setup, other.setup):
            streams.setdefault(other.sensor, {}).setdefault(other.stream, []).append(other)
    found = []
    for sensor in streams.values():
        ranked = sorted(sensor.values(), key=lambda s: abs(math.log(s[0].rate_hz / own.rate_hz)))
        projection = next(filter(None, (_projection(own, stream) for stream in ranked)), None)
        if projection and (comparison := _compare(own, projection)):
            found.append(comparison)
    return tuple(found)


def _same_site(one: ChannelSetup, other: ChannelSetup) -> bool:
    if one.place is None or other.place is None:
        return True
    apart_km = one.place.distances_km(other.place.latitude, other.place.longitude)
    return bool(apart_km * 1000 <= one.limits.colocated_m)


def _projection(
    own: MotionSpectra, stream: list[MotionSpectra]
) -> list[tuple[float, MotionSpectra]]:
    """The weights that turn the other sensor's components into this channel's direction."""
    known = [other for other in stream if other.direction is not None]
    weights = np.zeros(0)
    if own.direction is not None and known:
        axes = np.array([other.direction for other in known]).T
        weights = np.linalg.lstsq(axes, own.direction, rcond=0.1)[0]
        if np.linalg.norm(axes @ weights - own.direction) > 0.09:  # about five degrees
            weights = np.zeros(0)
    level = [other for other in stream if other.setup.id.channel[-1] in "12NE"]
    if not weights.size and own.setup.id.channel[-1] in "12NE" and len(level) == 2:
        known, weights = level, _fitted_direction(own, level)
    order = np.argsort(-np.abs(weights), kind="stable")
    return [(float(weights[i]), known[i]) for i in order if abs(weights[i]) > 0.01]


def _fitted_direction(own: MotionSpectra, pair: list[MotionSpectra]) -> FloatArray:
    """Where an azimuth is unknown: the direction in which two horizontals are most like `own`."""
    lines = min(motion.spectra.shape[1] for motion in (own, *pair))
    lines = min(lines, round(0.3 * _WINDOW_S) - _LOWEST_LINE)
    x, *others = (motion.spectra[:, :lines].astype(np.complex128) for motion in (own, *pair))
    shared = x.any(axis=1) & others[0].any(axis=1) & others[1].any(axis=1)
    if shared.sum() < _LEAST_WINDOWS:
        return np.zeros(0)
    scale = 1 / np.linalg.norm(x[shared], axis=1, keepdims=True)
    basis = np.stack([other[shared] * scale for other in others], axis=-1).transpose(1, 0, 2)
    # Solved line by line, since a delay turns the phase of both weights alike.
    solved = (np.linalg.pinv(basis) @ (x[shared] * scale).T[..., None])[..., 0]
    solved /= np.linalg.norm(solved, axis=1, keepdims=True) + 1e-30
    strongest = solved[np.argsort(np.abs(x[shared] * scale).sum(axis=0))[-lines // 3 :]]
    return np.asarray(np.linalg.eigh((strongest.conj().T @ strongest).real)[1][:, -1])


def _cross_spectra(
    x: WindowSpectra, y: WindowSpectra
) -> tuple[ComplexArray, FloatArray, FloatArray, int]:
    """⟨x·y*⟩, ⟨|x|²⟩ and ⟨|y|²⟩, with each window weighted down by its own power.

    Then neither one earthquake nor one glitch decides the day.
    """
    shared = x[:, :_LEAST_LINES].any(axis=1) & y[:, :_LEAST_LINES].any(axis=1)
    if shared.sum() < _LEAST_WINDOWS:
        return np.zeros(0, np.complex128), np.zeros(0), np.zeros(0), 0
    x, y = x[shared], y[shared]
    power_x, power_y = (np.add(z.real**2, z.imag**2, dtype=np.float64) for z in (x, y))
    # A few hundred lines tell a loud window as well as thousands do.
    sampled = (power[:, :: max(x.shape[1] // 150, 1)] for power in (power_x, power_y))
    loudness = sum((power / (np.median(power, axis=0) + 1e-30)).mean(axis=1) for power in sampled)
    weight = 1 / np.maximum(loudness, np.median(loudness))
    cross = weight @ (x * y.conj()).astype(np.complex128)
    return cross, weight @ power_x + 1e-30, weight @ power_y + 1e-30, len(x)


def _compare(
    own: MotionSpectra, projection: list[tuple[float, MotionSpectra]]
) -> PartnerComparison | None:
    lines = min(s.spectra.shape[1] for s in (own, *(other for _, other in projection)))
    predicted = np.sum(
        [np.float32(w) * other.spectra[:, :lines] for w, other in projection], axis=0
    )
    for _, other in projection:
        predicted[~other.spectra.any(axis=1)] = 0
    cross, own_power, other_power, count = _cross_spectra(own.spectra[:, :lines], predicted)
    if not count:
        return None
    against, frequency_hz = tuple(other.setup.id for _, other in projection), _frequencies(lines)
    coherence = np.minimum(np.abs(cross) ** 2 / (own_power * other_power), 1.0)
    limits = own.setup.limits
    usable = (coherence >= THRESHOLDS.coherent) & (frequency_hz <= limits.high_hz)
    if (low := usable & (frequency_hz <= _PREFERRED_BELOW_HZ)).sum() >= 3 * _LEAST_LINES:
        usable = low
    if usable.sum() < _LEAST_LINES:
        return PartnerComparison(against, round(float(np.sort(coherence)[-_LEAST_LINES]), 4))
    best = usable & (coherence >= np.median(coherence[usable]))
    ratio, typical = np.sqrt(own_power / other_power)[best], float(np.median(coherence[best]))
    gain = float(np.median(ratio))
    # Noise in either channel biases the ratio of powers by at most (1 − γ²)/2.
    doubt = math.hypot(robust_spread(ratio / gain, 1), (1 - typical) / 2)
    polarity, delay_s, delay_doubt_s = _polarity_and_delay(cross, np.where(usable, coherence, 0))
    if any(each.direction is None for each in (own, *(other for _, other in projection))):
        polarity = 1  # A reversal cannot be told from an unknown azimuth.
    return PartnerComparison(
        against,
        round(typical, 5),
        float(f"{gain:.5g}"),
        float(f"{gain * doubt:.3g}"),
        polarity,
        round(delay_s, 4),
        round(delay_doubt_s, 4),
    )


def _polarity_and_delay(cross: ComplexArray, coherence: FloatArray) -> tuple[int, float, float]:
    """The peak of the phase-only correlation, refined by a straight line through the phase.

    Whitening keeps the narrow microseism from making half a period's delay look like a reversal.
    The uncertainty is the delay that the phase left over would stand for: an error in a
    response bends the phase, and does not average out.
    """
    omega, size = 2 * np.pi * _frequencies(len(cross)), 1 << 16
    whitened = coherence * np.exp(1j * np.angle(cross))
    correlation = fft.irfft(np.concatenate([np.zeros(_LOWEST_LINE), whitened]), size)
    peak = int(np.argmax(np.abs(correlation)))
    polarity = 1 if correlation[peak] > 0 else -1
    delay_s = ((peak + size // 2) % size - size // 2) * _WINDOW_S / size
    phase = np.angle(polarity * whitened * np.exp(1j * omega * delay_s))
    leverage = float(coherence @ omega**2)
    slope = float(coherence @ (omega * phase)) / leverage
    return polarity, delay_s - slope, math.sqrt(coherence @ (phase - slope * omega) ** 2 / leverage)


def component_coherencies(
    station: list[MotionSpectra],
) -> dict[ChannelId, dict[str, tuple[float, ...]]]:
    """The complex coherency between a sensor's components, in five bands of the microseism.

    The waves come from much the same direction every day, so it changes little, unless one of
    the two components is reversed or shifted in time.
    """
    found: dict[ChannelId, dict[str, tuple[float, ...]]] = {s.setup.id: {} for s in station}
    edges = [round(hz * _WINDOW_S) - _LOWEST_LINE for hz in _SIGNATURE_EDGES_HZ]
    for own, other in permutations(station, 2):
        if own.stream != other.stream or min(s.spectra.shape[1] for s in (own, other)) < edges[-1]:
            continue
        cross, power, other_power, count = _cross_spectra(
            own.spectra[:, : edges[-1]], other.spectra[:, : edges[-1]]
        )
        if count:
            mean = np.add.reduceat(cross / np.sqrt(power * other_power), edges[:-1]) / np.diff(
                edges
            )
            found[own.setup.id][other.setup.id.channel] = tuple(mean.view(float).round(3).tolist())
    return found
