"""Sensors at one site, compared wave for wave: gain, polarity, clock, azimuth and corner."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from metrology.core.geodesy import wrapped_deg
from metrology.core.robust import robust_spread
from metrology.core.time import Span
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.health.corners import fit_corner
from metrology.health.measurement import ChannelSetup, PartnerComparison
from metrology.health.motion_spectra import (
    LEAST_LINES,
    LEAST_WINDOWS,
    LOWEST_LINE,
    WINDOW_S,
    MotionSpectra,
    WindowSpectra,
    cross_spectra,
    frequencies,
)
from metrology.health.outline import Excerpt
from metrology.health.spans import span_in
from metrology.health.thresholds import THRESHOLDS

#: Longer periods serve only to find a wrong corner; tilt makes them too noisy for the rest.
_LOWEST_HZ = 0.05
#: Above this, sensors a few metres apart or at different depths no longer move alike.
_PREFERRED_BELOW_HZ = 1.0

Projection = list[tuple[float, MotionSpectra]]


def comparisons(
    own: MotionSpectra, station: list[MotionSpectra], day: Span
) -> tuple[PartnerComparison, ...]:
    """Against each other sensor at the site, using its stream of the nearest sample rate."""
    streams: dict[tuple[str, str, str], dict[tuple[str, str], list[MotionSpectra]]] = {}
    for other in station:
        if other.sensor != own.sensor and _same_site(own.setup, other.setup):
            streams.setdefault(other.sensor, {}).setdefault(other.stream, []).append(other)
    found = []
    for sensor in streams.values():
        ranked = sorted(sensor.values(), key=lambda s: abs(math.log(s[0].rate_hz / own.rate_hz)))
        options = ((stream, _projection(own, stream)) for stream in ranked)
        stream, projection = next((option for option in options if option[1]), ([], []))
        if projection and (comparison := _compare(own, projection)):
            comparison = replace(comparison, turn_deg=_turn_deg(own, stream))
            if _differs(comparison, own):
                comparison = replace(comparison, excerpt=_overlay(own, projection, day))
            found.append(comparison)
    return tuple(found)


def _same_site(one: ChannelSetup, other: ChannelSetup) -> bool:
    if one.place is None or other.place is None:
        return True
    apart_km = one.place.distances_km(other.place.latitude, other.place.longitude)
    return bool(apart_km * 1000 <= one.limits.colocated_m)


def _projection(own: MotionSpectra, stream: list[MotionSpectra]) -> Projection:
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
    """The direction in which two horizontals are most like `own`."""
    lines = min(motion.spectra.shape[1] for motion in (own, *pair))
    lines = min(lines, round(0.3 * WINDOW_S) - LOWEST_LINE)
    first = round(_LOWEST_HZ * WINDOW_S) - LOWEST_LINE
    x, *others = (motion.spectra[:, first:lines].astype(np.complex128) for motion in (own, *pair))
    shared = x.any(axis=1) & others[0].any(axis=1) & others[1].any(axis=1)
    if shared.sum() < LEAST_WINDOWS:
        return np.zeros(0)
    scale = 1 / np.linalg.norm(x[shared], axis=1, keepdims=True)
    basis = np.stack([other[shared] * scale for other in others], axis=-1).transpose(1, 0, 2)
    # Solved line by line, since a delay turns the phase of both weights alike.
    adjoint = basis.conj().transpose(0, 2, 1)
    inverse = np.linalg.pinv(adjoint @ basis, hermitian=True)
    solved = (inverse @ (adjoint @ (x[shared] * scale).T[..., None]))[..., 0]
    solved /= np.linalg.norm(solved, axis=1, keepdims=True) + 1e-30
    strongest = solved[np.argsort(np.abs(x[shared] * scale).sum(axis=0))[(first - lines) // 3 :]]
    return np.asarray(np.linalg.eigh((strongest.conj().T @ strongest).real)[1][:, -1])


def _turn_deg(own: MotionSpectra, stream: list[MotionSpectra]) -> float | None:
    """How far a horizontal is from its stated azimuth, by the other sensor's two horizontals."""
    level = [other for other in stream if other.direction is not None]
    level = [other for other in level if abs(np.asarray(other.direction)[0]) < 0.1]
    if own.direction is None or abs(own.direction[0]) > 0.1 or len(level) != 2:
        return None
    if not (weights := _fitted_direction(own, level)).size:
        return None
    _, north, east = weights @ np.array([other.direction for other in level])
    stated_deg = math.degrees(math.atan2(own.direction[2], own.direction[1]))
    turn_deg = math.degrees(math.atan2(east, north)) - stated_deg
    # The fit gives an axis. Along the stated one, a turn of 180° is a reversal.
    if abs(wrapped_deg(2 * turn_deg)) / 2 < own.setup.limits.azimuth_deg:
        return None
    turned = _compare(own, list(zip(weights.tolist(), level, strict=True)))
    if turned is None or turned.gain is None:
        return None
    return round(wrapped_deg(turn_deg + (180 if turned.polarity < 0 else 0)), 1)


def _predicted(projection: Projection, lines: int) -> WindowSpectra:
    predicted = np.sum([np.float32(w) * other.spectra[:, :lines] for w, other in projection], 0)
    for _, other in projection:
        predicted[~other.spectra.any(axis=1)] = 0
    return np.asarray(predicted)


def _compare(own: MotionSpectra, projection: Projection) -> PartnerComparison | None:
    others = [other for _, other in projection]
    lines = min(motion.spectra.shape[1] for motion in (own, *others))
    cross, own_power, other_power, count = cross_spectra(
        own.spectra[:, :lines], _predicted(projection, lines)
    )
    if not count:
        return None
    against, frequency_hz = tuple(other.setup.id for other in others), frequencies(lines)
    coherence = np.minimum(np.abs(cross) ** 2 / (own_power * other_power), 1.0)
    ratio = np.sqrt(own_power / other_power)
    usable = (coherence >= THRESHOLDS.coherent) & (frequency_hz <= own.setup.limits.high_hz)
    corner = None
    if fit := fit_corner(
        frequency_hz, np.where(usable, ratio, np.nan), own.corner, others[0].corner
    ):
        # What the wrong corner explains is no error of gain or time.
        corner, explained = fit
        cross, ratio = cross / explained, ratio / np.abs(explained)
    usable &= frequency_hz >= _LOWEST_HZ
    if (low := usable & (frequency_hz <= _PREFERRED_BELOW_HZ)).sum() >= 3 * LEAST_LINES:
        usable = low
    if usable.sum() < LEAST_LINES:
        highest = np.sort(coherence[frequency_hz >= _LOWEST_HZ])[-LEAST_LINES]
        return PartnerComparison(against, round(float(highest), 4))
    best = usable & (coherence >= np.median(coherence[usable]))
    gain, typical = float(np.median(ratio[best])), float(np.median(coherence[best]))
    # Noise in either channel biases the ratio of powers by at most (1 − γ²)/2.
    doubt = math.hypot(robust_spread(ratio[best] / gain, 1), (1 - typical) / 2)
    polarity, delay_s, delay_doubt_s = _polarity_and_delay(cross, np.where(usable, coherence, 0))
    if any(each.direction is None for each in (own, *others)):
        polarity = 1  # A reversal cannot be told from an unknown azimuth.
    return PartnerComparison(
        against,
        round(typical, 5),
        float(f"{gain:.5g}"),
        float(f"{gain * doubt:.3g}"),
        polarity,
        round(delay_s, 4),
        round(delay_doubt_s, 4),
        corner=corner,
    )


def _differs(found: PartnerComparison, own: MotionSpectra) -> bool:
    """Whether any rule could have something to say, so that a figure may be wanted."""
    limits = own.setup.limits
    gain_differs = found.gain is None or abs(found.gain - 1) * 105 > limits.gain_percent
    late = abs(found.delay_s or 0.0) > limits.clock_offset_s
    return gain_differs or late or found.polarity < 0 or bool(found.turn_deg)


def _overlay(own: MotionSpectra, projection: Projection, day: Span) -> Excerpt | None:
    """The microseism of both sensors, in the middle minute of one window near noon."""
    lines = min(m.spectra.shape[1] for m in (own, *(other for _, other in projection)))
    lines = min(lines, round(0.5 * WINDOW_S) - LOWEST_LINE)
    pair = np.array([own.spectra[:, :lines], _predicted(projection, lines)])
    if not (shared := np.flatnonzero(pair.any(axis=2).all(axis=0))).size:
        return None
    window, size = int(shared[len(shared) // 2]), 4 * WINDOW_S
    spectra = np.pad(pair[:, window] * (frequencies(lines) >= 0.1), ((0, 0), (LOWEST_LINE, 0)))
    middle = slice(size // 2 - 120, size // 2 + 120)
    waves = fft.irfft(spectra, size)[:, middle] * size / np.hanning(size)[middle]
    ours, theirs = (tuple(float(f"{x:.3g}") for x in wave) for wave in waves)
    centre_s = (window + 0.5) * WINDOW_S
    span = span_in(day, centre_s - 30, centre_s + 30)
    return Excerpt(span, ours, "nm/s", projection[0][1].setup.id, theirs)


def _polarity_and_delay(cross: ComplexArray, coherence: FloatArray) -> tuple[int, float, float]:
    """The peak of the phase-only correlation, refined by a straight line through the phase.

    Whitening keeps the narrow microseism from making half a period's delay look like a reversal.
    The uncertainty is the delay that the phase left over would stand for: an error in a
    response bends the phase, and does not average out.
    """
    omega, size = 2 * np.pi * frequencies(len(cross)), 1 << 16
    whitened = coherence * np.exp(1j * np.angle(cross))
    correlation = fft.irfft(np.concatenate([np.zeros(LOWEST_LINE), whitened]), size)
    peak = int(np.argmax(np.abs(correlation)))
    polarity = 1 if correlation[peak] > 0 else -1
    delay_s = ((peak + size // 2) % size - size // 2) * WINDOW_S / size
    phase = np.angle(polarity * whitened * np.exp(1j * omega * delay_s))
    leverage = float(coherence @ omega**2)
    slope = float(coherence @ (omega * phase)) / leverage
    return polarity, delay_s - slope, math.sqrt(coherence @ (phase - slope * omega) ** 2 / leverage)
