"""Random-binary (or any broadband) calibration: roots fitted to the measured transfer function.

The ratio of the cross-spectrum to the input's spectrum is K·Hv(s)/s·exp(−sτ), with the coil's
constant K and the delay τ between the two recordings both free.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from metrology.calibration import diagnosis
from metrology.calibration.chain import PENDULUM, Chain
from metrology.calibration.estimate import Values
from metrology.calibration.proposal import measured_stages, response_details, root_origins
from metrology.calibration.record import Record
from metrology.calibration.result import Fit, Transfer, quantities
from metrology.calibration.solver import Problem, Unknown, Window
from metrology.calibration.spectra import Bands, spectra
from metrology.calibration.step import HELD_SPREAD, unknowns_of
from metrology.core.errors import InputError
from metrology.core.findings import Finding, Severity
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response.model import Response

_COHERENT = 0.95
#: A root within this factor of the band's ends is fitted, tied to its stored value by the spread.
_REACH = 2.0
_ROOT_SPREAD = 0.2
#: With the lower corner in view, the band ends this far above it: higher up, the coil's own
#: inductance would be laid on the sensor.
_ABOVE_CORNER = 100.0
#: No band is trusted to better than this share, so that none outweighs all the others.
_BEST_SHARE = 5e-4
#: The rms misfit of the curve, as a share, for `doubtful` and for `bad`.
_MISFIT = (0.03, 0.1)


def fit_random(
    record: Record,
    drive: Record,
    response: Response,
    band_hz: tuple[float, float] | None = None,
    held_spread: float = HELD_SPREAD,
) -> Fit:
    """Fit the sensor's roots that lie in the coherent band, or in the coherent part of `band_hz`."""
    channel = str(record.id)
    chain = Chain.of_response(response, channel)
    found = spectra([record, _expected(drive, chain)], pieces=4).within(band_hz)
    bands, fine_hz = Bands.of(found.frequency_hz, 8), found.frequency_hz

    def shape(values: Values) -> ComplexArray:
        delay = np.exp(-2j * np.pi * fine_hz * values.get("delay_s", 0.0))
        return np.asarray(chain.curve(values, fine_hz) * delay / (2j * np.pi * fine_hz))

    stored, cross = shape({}), bands.mean(found.cross())
    frequency_hz = bands.mean(fine_hz).astype(np.float64)
    with np.errstate(all="ignore"):
        ratio = cross[0, 1] / cross[1, 1]
        coherence = np.nan_to_num(np.abs(cross[0, 1]) ** 2 / (cross[0, 0] * cross[1, 1]).real)
    used = coherence > _COHERENT
    corner_hz = 1 / chain.nominal["period_s"]
    if band_hz is None and used[frequency_hz < _REACH * corner_hz].any():
        used &= frequency_hz < _ABOVE_CORNER * corner_hz
    # A step or a sine is coherent too, but only in the one window or band that holds it.
    energy = np.sum(np.abs(found.values[1]) ** 2 / np.mean(np.abs(found.values[1]) ** 2, axis=0), 1)
    if used.sum() < 8 or np.sum(energy > 0.3 * energy.max()) < 3:
        raise InputError(
            f"{channel} does not follow a lasting broadband signal in {drive.id}; "
            "give the output and the input of one random calibration"
        )
    low_hz, high_hz = frequency_hz[used][[0, -1]]
    moved = {
        factor.name
        for factor in chain.factors
        if factor.stage == chain.pendulum.stage
        and low_hz / _REACH < factor.rad_s / math.tau < high_hz * _REACH
    }
    if not moved:
        raise InputError(
            f"no root of {channel}'s sensor lies near {low_hz:.3g} to {high_hz:.3g} Hz, the band "
            "that the signal excites; use a signal that covers a corner"
        )
    share = np.sqrt((1 - coherence[used].clip(max=1)) / (2 * bands.counts[used] * found.windows))
    scale = np.abs(ratio[used]) * np.hypot(share, _BEST_SHARE)

    def stacked(values: ComplexArray) -> FloatArray:
        return np.concatenate(((values / scale).real, (values / scale).imag[::-1]))

    def relative(values: Values) -> ComplexArray:
        return np.asarray(bands.mean(shape(values) / stored)[used], dtype=np.complex128)

    window = Window(stacked(ratio[used]), lambda at: {"gain": stacked(relative(at))}, baseline=0)
    unknowns = unknowns_of(chain, dict.fromkeys(moved, _ROOT_SPREAD), held_spread)
    if PENDULUM not in moved:
        unknowns[:2] = [replace(unknown, spread=held_spread, held=True) for unknown in unknowns[:2]]
    delay = Unknown("delay_s", 0.0, unit=0.01 / high_hz)
    estimate = (
        Problem([window], [*unknowns, delay]).minimize().reweigh().minimize().solution().estimate
    )
    model = estimate.values["gain"] * relative(estimate.values)
    keys = [key for factor in chain.factors if factor.name in moved for key in factor.keys]
    reported = estimate.only([*keys, "delay_s"])
    transfer = _transfer(frequency_hz[used], ratio[used], model, coherence[used], estimate.values)
    details = response_details(chain, estimate, reported, record.rate_hz, stored=True)
    origins = root_origins(reported, keys, "held")
    origins |= dict.fromkeys(("period_s", "damping", "delay_s"), "fitted")
    findings = _misfit(channel, ratio[used] / model) + diagnosis.undetermined(reported, channel)
    return Fit(
        found.start,
        quantities(reported, origins),
        reported.covariance,
        (*findings, *diagnosis.saturated(record)),
        tuple(measured_stages(response, chain, estimate, moved)),
        replace(details, transfer=transfer),
    )


def _expected(drive: Record, chain: Chain) -> Record:
    """What the stored response would make of the input.

    Against this the ratio is nearly flat, so that neither windows nor bands smear it.
    """
    samples = drive.bridged() - np.nanmean(drive.samples)
    size = fft.next_fast_len(2 * len(samples), real=True)
    frequency_hz = fft.rfftfreq(size, 1 / drive.rate_hz)[1:]
    curve = np.concatenate(([0], chain.curve({}, frequency_hz) / (2j * np.pi * frequency_hz)))
    expected = fft.irfft(fft.rfft(samples, size) * curve, size)[: len(samples)]
    return replace(drive, samples=np.where(np.isnan(drive.samples), np.nan, expected))


def _transfer(
    frequency_hz: FloatArray,
    ratio: ComplexArray,
    model: ComplexArray,
    coherence: FloatArray,
    values: Values,
) -> Transfer:
    free = values["gain"] * np.exp(-2j * np.pi * frequency_hz * values["delay_s"])
    label = "Measured over stored response"
    return Transfer.of(label, frequency_hz, ratio / free, model / free, coherence)


def _misfit(channel: str, ratio: ComplexArray) -> list[Finding]:
    misfit = float(np.sqrt(np.mean(np.abs(ratio - 1) ** 2)))
    if misfit < _MISFIT[0]:
        return []
    severity: Severity = "error" if misfit > _MISFIT[1] else "warning"
    message = f"the fitted curve departs from the measured one by {misfit:.1%} rms"
    remedy = "narrow the band, or check that the stored response has all the sensor's roots"
    return [Finding("misshapen", severity, channel, message, remedy)]
