"""A channel's day as spectra of ground velocity, for comparing it with another wave for wave.

The spectra are those of fixed 400 s windows of the day, with the phase referred to the window's
start. Channels of any sample rate then compare directly.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy import fftpack

from metrology.core.ids import ChannelId
from metrology.core.seed import ORIENTATIONS, unit_vector
from metrology.core.time import Span
from metrology.core.waveform import ComplexArray, FloatArray, Segment
from metrology.health.corners import stored_corner
from metrology.health.kinds import SEISMOMETERS
from metrology.health.measurement import ChannelSetup, EpochSetup
from metrology.response.model import Response
from metrology.response.stage import Stage

WINDOW_S = 400
_WINDOWS = 86400 // WINDOW_S
LOWEST_LINE, _HIGHEST_LINE = round(0.01 * WINDOW_S), 5 * WINDOW_S
LEAST_WINDOWS = 18
LEAST_LINES = 12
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
    #: The stored period and damping of the sensor's corner; None for an accelerometer.
    corner: tuple[float, float] | None = None

    @property
    def stream(self) -> tuple[str, str]:
        return self.setup.id.location, self.setup.id.channel[:-1]

    @property
    def sensor(self) -> tuple[str, str, str]:
        """BHZ and LHZ of one location are one sensor."""
        return self.setup.id.location, self.setup.id.channel[1:-1], self.setup.kind


def frequencies(lines: int) -> FloatArray:
    return np.arange(LOWEST_LINE, LOWEST_LINE + lines) / WINDOW_S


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
    lines = min(int(0.38 * rate_hz * WINDOW_S), _HIGHEST_LINE) - LOWEST_LINE
    epochs = [epoch for epoch in setup.epochs if epoch.response and epoch.response.stages]
    if lines < round(0.1 * WINDOW_S) or not epochs:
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
    corner = stored_corner(main.response) if main.response and setup.kind in SEISMOMETERS else None
    return MotionSpectra(setup, rate_hz, spectra, direction_of(setup.id, main), corner)


def _inverse_response(response: Response, lines: int) -> ComplexArray:
    """Nanometres a second for each count; metres would underflow single precision when squared."""
    value = response.evaluate(frequencies(lines), "velocity", partial(_stage_response, lines))
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num(1e9 / value, nan=0, posinf=0, neginf=0))


@lru_cache(maxsize=128)
def _stage_response(lines: int, stage: Stage, reference_hz: float | None) -> ComplexArray:
    return stage.evaluate(frequencies(lines), reference_hz)


def _transform(
    part: Segment, start_s: float, inverse: ComplexArray, spectra: WindowSpectra
) -> None:
    size, frequency_hz = round(WINDOW_S * part.rate_hz), frequencies(len(inverse))
    windows = np.arange(_WINDOWS)
    firsts = np.ceil((windows * WINDOW_S - start_s) * part.rate_hz - 1e-3).astype(int)
    whole = (firsts >= 0) & (firsts + size <= len(part.samples))
    taper = (np.hanning(size + 1)[:-1] / size).astype(np.float32)
    for chosen in (windows[whole][first : first + 8] for first in range(0, whole.sum(), 8)):
        centred = np.empty((len(chosen), size), np.float32)
        for row, first in zip(centred, firsts[chosen], strict=True):
            np.subtract(
                part.samples[first : first + size], part.samples[first + size // 2], out=row
            )
        centred *= taper
        parts = fftpack.rfft(centred, overwrite_x=True)[:, 2 * LOWEST_LINE - 1 :]
        lines = parts[:, : 2 * len(inverse)].copy().view(np.complex64)
        late_s = start_s + firsts[chosen] / part.rate_hz - chosen * WINDOW_S
        late_s = late_s[:1] if np.ptp(late_s) < 1e-6 else late_s
        spectra[chosen] = lines * (
            inverse * np.exp(-2j * np.pi * np.outer(late_s, frequency_hz))
        ).astype(np.complex64)


def cross_spectra(
    x: WindowSpectra, y: WindowSpectra
) -> tuple[ComplexArray, FloatArray, FloatArray, int]:
    """⟨x·y*⟩, ⟨|x|²⟩ and ⟨|y|²⟩, with each window weighted down by its own power.

    Then neither one earthquake nor one glitch decides the day.
    """
    shared = x[:, :LEAST_LINES].any(axis=1) & y[:, :LEAST_LINES].any(axis=1)
    if shared.sum() < LEAST_WINDOWS:
        return np.zeros(0, np.complex128), np.zeros(0), np.zeros(0), 0
    x, y = x[shared], y[shared]
    power_x, power_y = (np.add(z.real**2, z.imag**2, dtype=np.float64) for z in (x, y))
    # A few hundred lines tell a loud window as well as thousands do.
    sampled = (power[:, :: max(x.shape[1] // 150, 1)] for power in (power_x, power_y))
    loudness = sum((power / (np.median(power, axis=0) + 1e-30)).mean(axis=1) for power in sampled)
    weight = 1 / np.maximum(loudness, np.median(loudness))
    cross = weight @ (x * y.conj()).astype(np.complex128)
    return cross, weight @ power_x + 1e-30, weight @ power_y + 1e-30, len(x)


def component_coherencies(
    station: list[MotionSpectra],
) -> dict[ChannelId, dict[str, tuple[float, ...]]]:
    """The complex coherency between a sensor's components, in five bands of the microseism.

    The waves come from much the same direction every day, so it changes little, unless one of
    the two components is reversed or shifted in time.
    """
    found: dict[ChannelId, dict[str, tuple[float, ...]]] = {s.setup.id: {} for s in station}
    edges = [round(hz * WINDOW_S) - LOWEST_LINE for hz in _SIGNATURE_EDGES_HZ]
    for own, other in permutations(station, 2):
        if own.stream != other.stream or min(s.spectra.shape[1] for s in (own, other)) < edges[-1]:
            continue
        cross, power, other_power, count = cross_spectra(
            own.spectra[:, : edges[-1]], other.spectra[:, : edges[-1]]
        )
        if count:
            mean = np.add.reduceat(cross / np.sqrt(power * other_power), edges[:-1]) / np.diff(
                edges
            )
            found[own.setup.id][other.setup.id.channel] = tuple(mean.view(float).round(3).tolist())
    return found
