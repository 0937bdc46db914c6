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
from metrology.calibration.estimate import Estimate, Values
from metrology.calibration.proposal import measured_stages, response_details, root_origins
from metrology.calibration.record import Record
from metrology.calibration.result import Fit, Transfer, quantities
from metrology.calibration.solver import LeastSquares, Unknown, Window
from metrology.calibration.spectra import Bands, spectra
from metrology.calibration.step import HELD_SPREAD, unknowns_of
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response.model import Response

_COHERENT = 0.95
#: A root within this factor of the band's ends is fitted, tied to its stored value by the spread.
_REACH = 2.0
_ROOT_SPREAD = 0.2
#: With the lower corner in view, the band ends this far above it: higher up, the coil's own
#: inductance and the loggers' filters would be laid on the sensor.
_ABOVE_CORNER = 30.0
#: No band is trusted to better than this share, so that none outweighs all the others.
_BEST_SHARE = 5e-4


def fit_random(
    record: Record,
    drive: Record,
    response: Response,
    band_hz: tuple[float, float] | None = None,
    held_spread: float = HELD_SPREAD,
) -> Fit:
    """Fit those of the sensor's roots that the coherent band, within `band_hz`, determines."""
    channel = str(record.id)
    chain = Chain.of_response(response, channel)
    ratio = _Ratio(record, drive, chain, band_hz)
    low_hz, high_hz = ratio.frequency_hz[[0, -1]]
    moved = [
        factor
        for factor in chain.factors
        if factor.stage == chain.pendulum.stage
        and low_hz / _REACH < factor.rad_s / math.tau < high_hz * _REACH
    ]
    if moved:
        trial = ratio.fitted({factor.name for factor in moved}, held_spread)
        moved = [
            factor
            for factor in moved
            if factor.name == PENDULUM
            or "fitted" in root_origins(trial, factor.keys, "held").values()
        ]
    if not moved:
        raise InputError(
            f"no root of {channel}'s sensor is determined by {low_hz:.3g} to {high_hz:.3g} Hz, the "
            "band that the signal excites",
            "use a signal that covers a corner",
        )
    names = {factor.name for factor in moved}
    estimate = ratio.fitted(names, held_spread)
    reported = estimate.only([*(key for factor in moved for key in factor.keys), "delay_s"])
    details = response_details(chain, estimate, reported, record.rate_hz, stored=True)
    findings = _misfit(channel, ratio.measured / ratio.model(estimate.values))
    findings += diagnosis.undetermined(reported, channel) + diagnosis.saturated(record)
    return Fit(
        ratio.start,
        quantities(reported, dict.fromkeys(reported.values, "fitted")),
        reported.covariance,
        tuple(findings),
        tuple(measured_stages(response, chain, estimate, names)),
        replace(details, transfer=ratio.transfer(estimate.values)),
    )


class _Ratio:
    """The measured response over the stored one, in the coherent eighths of an octave."""

    def __init__(
        self, record: Record, drive: Record, chain: Chain, band_hz: tuple[float, float] | None
    ) -> None:
        found = spectra([record, _expected(drive, chain)], pieces=4).within(band_hz)
        self._chain, self._fine_hz, self.start = chain, found.frequency_hz, found.start
        self._stored = chain.curve({}, found.frequency_hz)
        self._bands = bands = Bands.of(found.frequency_hz, 8)
        cross, frequency_hz = bands.mean(found.cross()), bands.mean(found.frequency_hz).real
        power = (cross[0, 0] * cross[1, 1]).real + 1e-300
        coherence = np.minimum(np.abs(cross[0, 1]) ** 2 / power, 1.0)
        used = coherence > _COHERENT
        corner_hz = 1 / chain.nominal["period_s"]
        if band_hz is None and used[frequency_hz < _REACH * corner_hz].any():
            used &= frequency_hz < min(
                _ABOVE_CORNER * corner_hz, max(record.rate_hz / 20, 5 * corner_hz)
            )
        if used.sum() < 8 or not _lasts(found.values[1]):
            raise InputError(
                f"{record.id} does not follow a lasting broadband signal in {drive.id}",
                "give the output and the input of one random calibration",
            )
        self._used, self.frequency_hz, self._coherence = used, frequency_hz[used], coherence[used]
        self.measured: ComplexArray = cross[0, 1, used] / cross[1, 1, used]
        share = np.sqrt((1 - self._coherence) / (2 * bands.counts[used] * found.windows))
        self._spread = np.abs(self.measured) * np.hypot(share, _BEST_SHARE)

    def model(self, values: Values) -> ComplexArray:
        delay = np.exp(-2j * np.pi * self._fine_hz * values["delay_s"])
        fine = self._chain.curve(values, self._fine_hz) / self._stored * delay
        return np.asarray(values.get("gain", 1.0) * self._bands.mean(fine)[self._used])

    def fitted(self, moved: set[str], held_spread: float) -> Estimate:
        def stacked(values: ComplexArray) -> FloatArray:
            # End to end, so that neighbours in the row are neighbours in frequency.
            scaled = values / self._spread
            return np.concatenate((scaled.real, scaled.imag[::-1]))

        unknowns = unknowns_of(self._chain, dict.fromkeys(moved, _ROOT_SPREAD), held_spread)
        if PENDULUM not in moved:
            unknowns[:2] = [replace(u, spread=held_spread, held=True) for u in unknowns[:2]]
        unknowns.append(Unknown("delay_s", 0.0, unit=0.01 / self.frequency_hz[-1]))
        window = Window(
            stacked(self.measured), lambda at: {"gain": stacked(self.model(at))}, baseline=0
        )
        return LeastSquares([window], unknowns).minimize().reweigh().minimize().solution().estimate

    def transfer(self, values: Values) -> Transfer:
        """Without the free gain and delay, which say nothing of the sensor."""
        free = values["gain"] * np.exp(-2j * np.pi * self.frequency_hz * values["delay_s"])
        curves = (self.measured / free, self.model(values) / free)
        return Transfer.of(
            "Measured over stored response", self.frequency_hz, *curves, self._coherence
        )


def _lasts(windows: ComplexArray) -> bool:
    """A step is broadband and coherent too, but only in the window or two that hold its edge."""
    power = np.abs(windows) ** 2
    energy = np.sum(power / (power.mean(axis=0) + 1e-300), axis=1)
    return bool(np.sum(energy > 0.3 * energy.max()) >= 3)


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


def _misfit(channel: str, ratio: ComplexArray) -> list[Finding]:
    misfit = float(np.sqrt(np.mean(np.abs(ratio - 1) ** 2)))
    if not (severity := LIMITS.curve_misfit.severity(misfit)):
        return []
    message = f"the fitted curve departs from the measured one by {misfit:.1%} rms"
    remedy = "narrow the band, or check that the stored response has all the sensor's roots"
    return [Finding("misshapen", severity, channel, message, remedy)]
