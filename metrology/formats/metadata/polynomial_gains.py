"""A gain on a polynomial stage: SEED and StationXML 1.0 allow one, and StationXML 1.2 does not."""

import math
from dataclasses import replace

from metrology.core.findings import Finding
from metrology.formats.metadata.stationxml.upgrade import legacy_gain, without_legacy_gain
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.response.filters import Polynomial
from metrology.response.model import Response
from metrology.response.stage import Stage


def fold_polynomial_gains(inventory: Inventory) -> Inventory:
    """Move each such gain into the coefficients, so that every program reads the stage alike.

    The stage puts out g·y where input = Σ cₖ·yᵏ, so the new coefficients are cₖ/gᵏ. A gain that
    the rest of the response contradicts is not applied, and is reported.
    """
    for index, channel in enumerate(inventory.channels):
        response = channel.response
        if response is None or all(_own_gain(stage) == 1 for stage in response.stages):
            continue
        try:
            folded = replace(response, stages=tuple(map(_folded, response.stages)))
            is_meant = _is_meant(response, folded)
        except ArithmeticError:
            is_meant = False
        if is_meant:
            inventory.channels[index] = replace(channel, response=folded)
        else:
            inventory.findings.append(_not_applied(channel, response))
    return inventory


def _own_gain(stage: Stage) -> float:
    """The gain beside the stage's polynomial; 1 for any other stage."""
    if not isinstance(stage.filter, Polynomial):
        return 1.0
    return stage.gain or legacy_gain(stage.xml) or 1.0


def _folded(stage: Stage) -> Stage:
    if not isinstance(stage.filter, Polynomial) or (gain := _own_gain(stage)) == 1:
        return stage
    terms = tuple(term / gain**power for power, term in enumerate(stage.filter.coefficients))
    if not all(map(math.isfinite, terms)):
        raise OverflowError
    shape = replace(stage.filter, coefficients=terms)
    return replace(stage, filter=shape, gain=None, xml=without_legacy_gain(stage.xml))


def _slope(shape: Polynomial) -> float:
    """Output per input, from the linear term."""
    return 1 / sum(shape.coefficients[1:2])


def _is_meant(given: Response, folded: Response) -> bool:
    """Whether the overall value needs the gains or, without one, they do not repeat a slope."""

    def close(one: float, other: float) -> bool:
        return math.isclose(one, other, rel_tol=THRESHOLDS.error_misfit)

    stated = given.sensitivity.value if given.sensitivity else None
    if overall := _slope(given.polynomial) if given.polynomial else stated:
        factors = (
            _slope(s.filter) if isinstance(s.filter, Polynomial) else s.gain or 1.0
            for s in folded.stages
        )
        return close(math.prod(factors), overall)
    return not any(
        isinstance(s.filter, Polynomial) and close(_own_gain(s), _slope(s.filter))
        for s in given.stages
    )


def _not_applied(channel: ChannelEpoch, response: Response) -> Finding:
    stage = next(stage for stage in response.stages if _own_gain(stage) != 1)
    message = (
        f"stage {stage.number} of the epoch {channel.span} is a polynomial with a gain of "
        f"{_own_gain(stage):g}, which the rest of the response does not confirm; only the "
        "polynomial is used"
    )
    remedy = "if both apply, divide each coefficient cₖ by the gain to the power k"
    return Finding("gain_stated_twice", "warning", channel.label, message, remedy)
