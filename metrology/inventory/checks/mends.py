"""Mending the faults that have only one answer: a normalisation factor and a sensitivity.

Both follow from the poles, zeros and stage gains, which are believed. Where something casts doubt
on those, the fault is left alone, because recomputing would only hide the evidence.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from metrology.core.errors import InputError
from metrology.inventory.checks import check_inventory
from metrology.inventory.checks.levels import Levels, misfit, root_amplitude
from metrology.inventory.checks.stages import misfit_in_other_unit, normalization_does_not_fit
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.response import units
from metrology.response.filters import PolesZeros
from metrology.response.model import Response, Sensitivity
from metrology.response.nominal import within_band
from metrology.response.stage import Stage

_FACTOR = "normalization_factor"
_SENSITIVITY = ("sensitivity_mismatch", "missing_sensitivity")
MENDABLE = (_FACTOR, *_SENSITIVITY)

_DOUBTS_ON_STAGES = {
    *("pole_units", "unstable_pole", "unpaired_root", "missing_gain", "gain_at_zero_frequency"),
}
_DOUBTS_ON_ROOTS = {*_DOUBTS_ON_STAGES, "sensor_mismatch"}
_DOUBTS_ON_GAINS = {
    *_DOUBTS_ON_STAGES,
    *("stage_numbering", "unit_chain", "output_not_counts", "input_not_motion"),
    *("sample_rate_mismatch", "decimation_chain", "polynomial_mismatch"),
    *("fir_all_zero", "fir_symmetry", "fir_gain"),
    *("sensitivity_units", "sensitivity_frequency", "sensitivity_sign"),
}


@dataclass(frozen=True)
class Mend:
    """One number put right: the A0 of `stage` or, without a stage, the sensitivity."""

    code: str
    stage: int | None
    old: float | None
    new: float
    frequency_hz: float


@dataclass
class Mending:
    """The response as mended. `obstacles` says, by code, why a fault was left."""

    response: Response
    mends: list[Mend] = field(default_factory=list)
    obstacles: dict[str, str] = field(default_factory=dict)


def mend(channel: ChannelEpoch, codes: Collection[str]) -> Mending:
    """Mend those of the channel's faults that have one of `codes`."""
    result = Mending(channel.response or Response())
    found = {finding.code for finding in check_inventory(Inventory(channels=[channel]))}
    for code in (code for code in MENDABLE if code in found and code in codes):
        try:
            if code == _FACTOR:
                _require_none(found & _DOUBTS_ON_ROOTS)
                _mend_factors(result)
                found.remove(_FACTOR)
            else:
                _require_none(found & {*_DOUBTS_ON_GAINS, _FACTOR})
                _mend_sensitivity(result, code, channel.sample_rate_hz)
        except InputError as error:
            result.obstacles[code] = error.message
        except ArithmeticError:
            result.obstacles[code] = "its numbers are too large or too small to work with"
    return result


def _require_none(doubts: Collection[str]) -> None:
    if doubts:
        raise InputError(f"the epoch also has {', '.join(sorted(doubts))}, which comes first")


def _mend_factors(result: Mending) -> None:
    response, levels = result.response, Levels()
    if (stated := response.sensitivity) and stated.value:
        as_written, recomputed = (
            levels.amplitude(response, response.reference_hz or 0.0, trusting) / abs(stated.value)
            for trusting in (True, False)
        )
        if misfit(as_written) <= THRESHOLDS.noted_misfit < misfit(recomputed):
            raise InputError("the sensitivity agrees with the factor, so a gain may be the fault")
    stages, mends = list(response.stages), []
    for index, stage in enumerate(stages):
        if isinstance(roots := stage.filter, PolesZeros) and any(normalization_does_not_fit(stage)):
            _require_believable(stage, roots)
            at_hz = stage.gain_frequency_hz or 0.0
            fitted = roots.normalized(at_hz, stage.rate_hz)
            stages[index] = replace(stage, filter=fitted)
            old, new = roots.normalization_factor, fitted.normalization_factor
            mends.append(Mend(_FACTOR, stage.number, old, new, at_hz))
    result.response = replace(response, stages=tuple(stages))
    result.mends += mends


def _require_believable(stage: Stage, roots: PolesZeros) -> None:
    """A factor that is right for slightly different roots is evidence against the roots."""
    if roots.domain == "digital" or roots.normalization_factor in (0, 1):
        return
    at_hz = roots.normalization_frequency_hz
    if misfit_in_other_unit(roots) <= THRESHOLDS.noted_misfit:
        raise InputError(f"the factor of stage {stage.number} fits its roots in the other unit")
    ratio = abs(roots.normalization_factor) * root_amplitude(roots, at_hz)
    s = at_hz * (1 if roots.domain == "hz" else math.tau)
    if s and min(misfit(ratio * s), misfit(ratio / s)) <= THRESHOLDS.noted_misfit:
        raise InputError(f"the factor of stage {stage.number} fits with one zero more or fewer")


def _mend_sensitivity(result: Mending, code: str, rate_hz: float | None) -> None:
    response = result.response
    stated = response.sensitivity or Sensitivity(None, None, None, None)
    at_hz = stated.frequency_hz
    if not response.stages:
        raise InputError("the response has no stages to work it out from")
    if not stated.value:
        at_hz = within_band(at_hz or response.stages[0].gain_frequency_hz or 0.0, rate_hz)
    sensitivity = Sensitivity(
        None,
        at_hz,
        stated.input_units or response.input_units,
        stated.output_units or response.output_units,
    )
    value = response.polarity * replace(response, sensitivity=sensitivity).amplitude(at_hz or 0.0)
    if not 0 < abs(value) < math.inf:
        raise InputError(f"the stages give {value:g} at {at_hz or 0:g} Hz")
    if stated.value and abs(math.log(abs(value / stated.value))) > math.log(
        THRESHOLDS.placeholder_ratio
    ):
        for stage in filter(_has_placeholder_gain, response.stages):
            raise InputError(f"stage {stage.number} has a gain of 1, which may stand for unknown")
    result.response = replace(response, sensitivity=replace(sensitivity, value=value))
    result.mends.append(Mend(code, None, stated.value, value, at_hz or 0.0))


def _has_placeholder_gain(stage: Stage) -> bool:
    """A sensor or a digitiser, which changes the units, hardly ever has a gain of exactly 1."""
    changes_units = units.canonical(stage.input_units) != units.canonical(stage.output_units)
    return changes_units and abs(stage.gain or 0.0) == 1
