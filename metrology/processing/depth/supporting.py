"""Other ways of seeing an echo. Each is often wrong alone, so they stand beside the stack.

An echo of relative size a after τ multiplies the spectrum by |1 + a·exp(−2πifτ)|: a ripple with
notches 1/τ apart, and so a peak at τ in the cepstrum.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d, minimum_filter1d, uniform_filter1d

from metrology.core.waveform import ComplexArray, FloatArray
from metrology.processing.conditioning import BoolArray
from metrology.processing.depth.echoes import Echoes, amplitude_echoes, standardised
from metrology.processing.depth.onsets import DirectWave

_NOTCH_DEPTH_DB = 3.0


def cepstral_echoes(wave: DirectWave) -> Echoes:
    """The envelope of the cepstrum over the band, which is blind to the echo's polarity."""
    ripple, _ = _ripple_db(wave)
    return _by_delay(np.abs(fft.ifft(ripple)), wave)


def notch_echoes(wave: DirectWave) -> Echoes:
    """How evenly the spectrum's notches are spaced: |Σ exp(2πi·fₖ·τ)| over their frequencies."""
    ripple, inside = _ripple_db(wave)
    notches = inside & (ripple == minimum_filter1d(ripple, 9)) & (ripple < -_NOTCH_DEPTH_DB)
    return _by_delay(np.abs(fft.ifft(notches.astype(np.float64))), wave)


def polarised_echoes(wave: DirectWave, components: ComplexArray) -> Echoes:
    """Motion along the direct wave's own line, weighted by how much of all the motion it is.

    A depth phase comes up the same ray as P, and scattered coda does not. The line is found in
    the data, so the horizontals' azimuths need not be known.
    """
    pulse = components[:, wave.pulse]
    line = np.linalg.eigh((pulse @ pulse.conj().T).real)[1][:, -1]
    after = components[:, wave.pulse.start : wave.stop]
    length = pulse.shape[1]
    box = np.ones(length)
    along = np.convolve(np.abs(line @ after) ** 2, box, "valid") + 1e-300
    total = np.convolve(np.sum(np.abs(after) ** 2, axis=0), box, "valid") + 1e-300
    return amplitude_echoes(0.5 * np.log(along * (along / total)), wave)


def _ripple_db(wave: DirectWave) -> tuple[FloatArray, BoolArray]:
    """The log spectrum less its smooth shape, zero outside the band; and where the band is."""
    samples = wave.analytic[0, max(wave.pulse.start - 10, 0) : wave.stop]
    size = fft.next_fast_len(4 * len(samples))
    fade = np.cos(np.pi / 2 * np.arange(len(samples)) / len(samples))
    level = 20 * np.log10(np.abs(fft.fft(samples * fade, size)) + 1e-300)
    frequency_hz = np.arange(size) * wave.grid.rate_hz / size
    inside = (frequency_hz >= wave.band.low_hz) & (frequency_hz <= wave.band.high_hz)
    ripple = np.zeros(size)
    smooth = uniform_filter1d(level[inside], max(round(1 / wave.pulse_s / frequency_hz[1]), 3))
    ripple[inside] = level[inside] - smooth
    return ripple, inside


def _by_delay(values: FloatArray, wave: DirectWave) -> Echoes:
    kept = gaussian_filter1d(values[: wave.stop - wave.pulse.start], 0.5 * wave.grid.rate_hz)
    # Taking out the spectrum's smooth shape leaves a hole at short delays, whose rim is no peak.
    return standardised(np.log(kept + 1e-300), wave, blind_pulses=2)
