"""Random-binary (or any broadband) calibration: roots fitted to the measured transfer function.

The ratio of the cross-spectrum to the input's spectrum is K·Hv(s)/s·exp(−sτ), with the coil's
constant K and the delay τ between the two recordings both free.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from metrology.calibration import diagnosis
from metrology.calibration.anti_alias import digital_curve
from metrology.calibration.chain import Chain
from metrology.calibration.curve_fit import CurveFit, MeasuredCurve
from metrology.calibration.determined import REACH, curve_misfit, fit_roots, in_reach, levels_of
from metrology.calibration.disagreement import ABSOLUTE
from metrology.calibration.finding.activity import active_stretches
from metrology.calibration.freeing import HELD_SPREAD, freed
from metrology.calibration.proposal import measured_stages, response_details, root_origins
from metrology.calibration.record import Record, common_span
from metrology.calibration.result import Fit, Transfer, quantities, series
from metrology.calibration.spectra import Bands, bulk_delay_s, spectra
from metrology.core.errors import InputError
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response.model import Response

_COHERENT = 0.95
#: The band ends where the input has fallen to this share of its usual power.
_EXCITED = 0.01
#: Up to this far above the lower corner, the band has a gain and a delay of its own: higher up,
#: the coil's inductance and the loggers' filters would be laid on the pendulum.
_ABOVE_CORNER = 30.0
_ABOVE_ROOTS = 2.5
#: No band is trusted to better than this share, so that none outweighs all the others.
_BEST_SHARE = 5e-4
_FEWEST_BANDS = 8


@dataclass(frozen=True, eq=False)
class RandomResponse:
    """The measured response over the stored one: a curve for the slow roots, one for the fast."""

    start: datetime
    curves: list[MeasuredCurve]
    coherence: FloatArray
    bulk_delay_s: float


def fit_random(
    record: Record,
    drive: Record,
    response: Response,
    band_hz: tuple[float, float] | None = None,
    held_spread: float = HELD_SPREAD,
    free: str | None = None,
) -> Fit:
    """Fit those of the sensor's roots that the coherent band, within `band_hz`, determines."""
    channel, stored = str(record.id), Chain.of_response(response, str(record.id))
    chain, tied = freed(stored, free)
    measured = measure_random(record, drive, response, chain, band_hz, tied)
    curves = measured.curves
    fit, moved = fit_roots(chain, curves, levels_of(curves, {}), held_spread, tied)
    low_hz, high_hz = curves[0].frequency_hz[0], curves[-1].frequency_hz[-1]
    if not moved:
        raise InputError(
            f"no root of {channel}'s sensor is determined by {low_hz:.3g} to {high_hz:.3g} Hz, the "
            "band that the signal excites",
            "use a signal that covers a corner",
        )
    keys = [key for factor in moved for key in factor.keys]
    reported = fit.estimate.derive(
        lambda at: (
            {k: at[k] for k in keys} | {"delay_s": at[curves[-1].delay] + measured.bulk_delay_s}
        )
    )
    details = response_details(
        chain, fit.estimate, reported, record.rate_hz, stored, (low_hz, high_hz)
    )
    findings = curve_misfit(fit, channel) + diagnosis.undetermined(reported, channel)
    return Fit(
        measured.start,
        quantities(reported, root_origins(reported, reported.values, "derived")),
        reported.covariance,
        (*findings, *diagnosis.saturated(record)),
        tuple(measured_stages(response, chain, fit.estimate, {factor.name for factor in moved})),
        replace(details, transfer=transfer_of(fit, curves, measured.coherence)),
    )


def transfer_of(
    fit: CurveFit, curves: list[MeasuredCurve], coherence: FloatArray, stored: bool = True
) -> Transfer:
    """The curves and their model, without the gains and delays that say nothing of the sensor."""
    levels = np.concatenate([curve.model(None, fit.found) for curve in curves])
    levels /= fit.found.get(ABSOLUTE, 1.0) if stored else 1.0
    frequency_hz = np.concatenate([curve.frequency_hz for curve in curves])
    model = np.concatenate([curve.model(fit.chain, fit.found) for curve in curves]) / levels
    if fit.chain and not stored:
        model = model * fit.chain.as_stored.curve({}, frequency_hz)
    measured = model * np.exp(np.concatenate([c.misfit(fit.chain, fit.found) for c in curves]))
    order = np.argsort(frequency_hz, kind="stable")
    columns = (frequency_hz[order], measured[order], model[order], coherence[order])
    transfer = Transfer.of(
        "Measured over stored response" if stored else "Response over its plateau", *columns
    )
    phased = np.concatenate([np.isfinite(curve.phase_spread) for curve in curves])[order]
    return replace(transfer, phase_deg=series(np.where(phased, transfer.phase_deg, np.nan)))


def measure_random(
    record: Record,
    drive: Record,
    response: Response,
    chain: Chain,
    band_hz: tuple[float, float] | None = None,
    tied: Mapping[str, float] | None = None,
    name: str = "",
) -> RandomResponse:
    """The coherent eighths of an octave that the signal excites. `name` marks gains and delays."""
    span = common_span([record, drive])
    drive = drive.part(drive.offset_of(span.lower), drive.offset_of(span.upper))
    longest = max(active_stretches(drive), key=lambda part: part.duration_s, default=drive)
    drive = longest if len(longest.samples) > len(drive.samples) / 50 else drive
    found = spectra([record, _expected(drive, chain.as_stored), drive], pieces=4).within(band_hz)
    bulk_s = bulk_delay_s(replace(found, values=found.values[:2]))
    fine, bands = found.cross(), Bands.of(found.frequency_hz, 8)
    excited = bands.mean(fine[2, 2].real)
    # Each frequency counts alike, so that a band's ratio belongs to its middle.
    fine[0, 1] *= np.exp(2j * np.pi * found.frequency_hz * bulk_s)
    cross = bands.mean(fine / (fine[1, 1].real + 1e-300))
    frequency_hz = bands.mean(found.frequency_hz).real
    coherence = np.minimum(np.abs(cross[0, 1]) ** 2 / (cross[0, 0].real + 1e-300), 1.0)
    used = coherence > _COHERENT
    if band_hz is None and used.any():
        usual = np.median(excited[used][: max(used.sum() // 2, 1)])
        weak = (excited < _EXCITED * usual) & (np.arange(len(used)) > np.argmax(excited * used))
        used &= np.cumsum(weak) == 0
        # Far above the sensor's last root there is only the coil's own response to be measured.
        last_hz = max(abs(root) for factor in chain.factors for root in factor.roots) / math.tau
        below = used & (frequency_hz < _ABOVE_ROOTS * last_hz)
        used = (
            below
            if any(f.fast for f in chain.factors) and below.sum() >= 2 * _FEWEST_BANDS and not tied
            else used
        )
    if used.sum() < _FEWEST_BANDS or not _lasts(found.values[1]):
        raise InputError(
            f"{record.id} does not follow a lasting broadband signal in {drive.id}",
            "give the output and the input of one random calibration",
        )
    spread = np.hypot(bands.ratio_spread(coherence, found.windows), _BEST_SHARE)
    parts = (
        _parts(chain, frequency_hz, used, record.rate_hz, bool(tied)) if band_hz is None else [used]
    )
    filters = bands.mean(digital_curve(response, record.rate_hz, found.frequency_hz))
    ratio = cross[0, 1]
    if not _shares_filters(ratio[used], filters[used], drive.rate_hz / record.rate_hz):
        ratio = ratio / filters
    curves = [
        MeasuredCurve(
            frequency_hz[part],
            # The coil may be wired either way round.
            ratio[part] * np.sign(ratio[used][:_FEWEST_BANDS].real.sum()),
            spread[part],
            spread[part],
            f"gain{name}_{k}",
            f"delay{name}_{k}_s",
        )
        for k, part in enumerate(parts)
    ]
    return RandomResponse(
        found.start, curves, np.concatenate([coherence[p] for p in parts]), bulk_s
    )


def _parts(
    chain: Chain, frequency_hz: FloatArray, used: NDArray[np.bool_], rate_hz: float, freed: bool
) -> list[NDArray[np.bool_]]:
    corner_hz = 1 / chain.nominal["period_s"]
    top_hz = min(_ABOVE_CORNER * corner_hz, max(rate_hz / 20, 5 * corner_hz))
    low, high = used & (frequency_hz < top_hz), used & (frequency_hz >= top_hz)
    if low.sum() < _FEWEST_BANDS or not used[frequency_hz < REACH * corner_hz].any():
        return [used]
    if high.sum() < _FEWEST_BANDS:
        return [low]
    has_roots = freed or any(f.fast for f in in_reach(chain, *frequency_hz[high][[0, -1]]))
    return [low, high] if has_roots else [low]


def _shares_filters(ratio: ComplexArray, filters: ComplexArray, rate_ratio: float) -> bool:
    """Whether the input has passed the output's digital filters too, as at one rate it mostly has.

    If it has not, their ripple is in the ratio, where no root could put it.
    """
    if abs(rate_ratio - 1) > 1e-3:
        return False
    rough = [np.sum(np.diff(np.log(np.abs(curve)), 2) ** 2) for curve in (ratio, ratio / filters)]
    return bool(rough[0] <= rough[1])


def _lasts(windows: ComplexArray) -> bool:
    """A step is broadband and coherent too, but only in the window or two that hold its edge."""
    power = np.abs(windows) ** 2
    energy = np.sum(power / (power.mean(axis=0) + 1e-300), axis=1)
    return bool(np.sum(energy > 0.3 * energy.max()) >= 3)


def _expected(drive: Record, chain: Chain) -> Record:
    """What the stored response would make of the input.

    Against this the ratio is nearly flat, so that neither windows nor bands smear it.
    """
    return drive.filtered(lambda at_hz: chain.curve({}, at_hz) / (2j * np.pi * at_hz))
