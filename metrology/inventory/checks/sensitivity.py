"""Rules on the stated overall sensitivity and its sign."""

import math
from typing import NamedTuple

from metrology.inventory.checks.kinds import records_ground_motion
from metrology.inventory.checks.levels import Levels, misfit, severity_of
from metrology.inventory.checks.places import direction
from metrology.inventory.checks.rule import CheckRule, Evidence, Fault, Faults, compared
from metrology.inventory.checks.stages import blocks_zero_hz
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.inventory.epochs import ChannelEpoch
from metrology.response import units
from metrology.response.filters import ResponseList
from metrology.response.model import Response, Sensitivity
from metrology.response.parts import has_polynomial
from metrology.response.stage import Stage


class Gain(NamedTuple):
    """A channel that has a response."""

    channel: ChannelEpoch
    response: Response
    levels: Levels

    @property
    def stated(self) -> Sensitivity | None:
        """Beside an overall polynomial a sensitivity is only padding."""
        return None if self.response.polynomial else self.response.sensitivity


def sensitivity_is_missing(gain: Gain) -> Faults:
    response, stated = gain.response, gain.stated
    if stated is None:
        if response.stages and not response.polynomial and not has_polynomial(response.stages):
            yield Fault("The response has stages but no overall sensitivity.")
    elif not stated.value:
        yield Fault(f"The sensitivity {'has no value' if stated.value is None else 'is 0'}.")


def frequency_is_not_recorded(gain: Gain) -> Faults:
    if not (gain.stated and gain.stated.value):
        return
    at_hz, rate_hz = gain.stated.frequency_hz, gain.channel.sample_rate_hz
    if at_hz is None:
        yield Fault("The sensitivity has no frequency.", severity="warning")
    elif at_hz == 0 and any(map(blocks_zero_hz, gain.response.stages)):
        message = "The sensitivity is stated at 0 Hz, where the response is zero."
        yield Fault(message, {"frequency_hz": at_hz})
    elif unlisted := [s.number for s in gain.response.stages if _is_unlisted(s, at_hz)]:
        yield Fault(
            f"The sensitivity is stated at {at_hz:g} Hz, outside the list of stage {unlisted[0]}.",
            {"frequency_hz": at_hz},
        )
    elif rate_hz and not 0 <= at_hz < rate_hz / 2:
        yield Fault(
            f"The sensitivity is stated at {at_hz:g} Hz, but the channel records only below "
            f"{rate_hz / 2:g} Hz.",
            {"frequency_hz": at_hz, "nyquist_hz": rate_hz / 2},
            "warning",
        )


def _is_unlisted(stage: Stage, frequency_hz: float) -> bool:
    listed = stage.filter.frequency_hz if isinstance(stage.filter, ResponseList) else ()
    return bool(listed) and not min(listed) <= frequency_hz <= max(listed)


def units_contradict_stages(gain: Gain) -> Faults:
    stated, response = gain.stated, gain.response
    if stated is None or has_polynomial(response.stages):
        return
    sides = [("input", stated.input_units, response.input_units)]
    # Stages that do not end in counts have a finding of their own.
    if units.canonical(response.output_units) == "count":
        sides.append(("output", stated.output_units, response.output_units))
    for side, said, found in sides:
        if said and found and units.to_si(said) != units.to_si(found):
            yield Fault(
                f"The sensitivity's {side} is in {said}, but that of the stages is in {found}.",
                {"sensitivity_units": said, "stage_units": found},
            )


class _Comparison(NamedTuple):
    stated: float
    evaluated: float
    frequency_hz: float

    @property
    def ratio(self) -> float:
        return abs(self.stated) / self.evaluated


def _disagreement(gain: Gain) -> _Comparison | None:
    """None if the stages give the sensitivity, with their normalisation trusted or redone.

    So a wrong normalisation factor is reported once, under its own code.
    """
    stated, response = gain.stated, gain.response
    # A stage with no gain has a finding of its own.
    linear = all(stage.gain for stage in response.stages) and not has_polynomial(response.stages)
    if not (stated and stated.value and response.stages and linear):
        return None
    at_hz = response.reference_hz or 0.0
    readings = []
    for trusting in (False, True):
        evaluated = gain.levels.amplitude(response, at_hz, trusting)
        if 0 < evaluated < math.inf:
            readings.append(_Comparison(stated.value, evaluated, at_hz))
            if misfit(readings[-1].ratio) <= THRESHOLDS.noted_misfit:
                return None
    return min(readings, key=lambda reading: misfit(reading.ratio), default=None)


def sensitivity_is_not_the_stages(gain: Gain) -> Faults:
    if not (found := _disagreement(gain)):
        return
    product = math.prod(abs(stage.gain or 0.0) for stage in gain.response.stages)
    message = (
        f"The stated sensitivity, {found.stated:.6g}, is {compared(found.ratio)} the "
        f"{found.evaluated:.6g} that the stages give at {found.frequency_hz:g} Hz"
    )
    plain = abs(found.stated) / product
    if min(misfit(plain), misfit(product / found.evaluated)) > THRESHOLDS.noted_misfit:
        message += f", and {compared(plain)} the plain product of their gains"
    evidence: Evidence = {**found._asdict(), "ratio": found.ratio, "product_of_gains": product}
    yield Fault(f"{message}.", evidence, severity_of(found.ratio), _cause(gain, found, plain))


def _cause(gain: Gain, found: _Comparison, over_product: float) -> str:
    if misfit(over_product) <= THRESHOLDS.rounding_misfit:
        return "It is the plain product of gains that are stated at different frequencies."
    stages, count = gain.response.stages, gain.response.sensor_stage_count
    for own, other, part in (
        ("logger", "sensor", stages[count:]),
        ("sensor", "logger", stages[:count]),
    ):
        if (
            misfit(math.prod(abs(s.gain or 0.0) for s in part) / abs(found.stated))
            <= THRESHOLDS.noted_misfit
        ):
            return f"It is the {own}'s gain alone, without the {other}'s."
    return ""


def signs_disagree(gain: Gain) -> Faults:
    stated, response = gain.stated, gain.response
    if stated and stated.value and stated.value * response.polarity < 0:
        sign = "positive" if response.polarity > 0 else "negative"
        yield Fault(
            f"The sensitivity is {stated.value:.6g}, but the product of the gains is {sign}.",
            {"stated": stated.value},
        )


def _points_backwards(channel: ChannelEpoch) -> bool:
    axis, vector = "ZNE".find(channel.id.channel[-1:]), direction(channel)
    if axis < 0 or vector is None or not records_ground_motion(channel):
        return False
    return vector[axis] < -math.cos(math.radians(THRESHOLDS.angle_deg))


def gain_is_negative(gain: Gain) -> Faults:
    if gain.response.polarity > 0:
        return
    if _points_backwards(gain.channel):
        yield Fault(
            "The gain is negative and the orientation is reversed too, so the two cancel.",
            cause="One reversal may have been corrected twice.",
        )
    else:
        yield Fault("The gain is negative, which marks a reversed polarity.", severity="info")


SENSITIVITY_RULES: tuple[CheckRule[Gain], ...] = (
    CheckRule(
        "missing_sensitivity",
        "error",
        sensitivity_is_missing,
        "State the product of the stages at a frequency in the passband.",
        (410, 416),
    ),
    CheckRule(
        "sensitivity_frequency",
        "error",
        frequency_is_not_recorded,
        "State the sensitivity at a frequency in the passband.",
        (411, 414),
    ),
    CheckRule(
        "sensitivity_units",
        "error",
        units_contradict_stages,
        "Give the sensitivity the first stage's input units and the last stage's output units.",
    ),
    CheckRule(
        "sensitivity_mismatch",
        "error",
        sensitivity_is_not_the_stages,
        "Check each gain against its data sheet, then recompute the sensitivity from the stages.",
        (412,),
    ),
    CheckRule(
        "sensitivity_sign",
        "warning",
        signs_disagree,
        "Give both the same sign; otherwise the polarity depends on which a program reads.",
    ),
    CheckRule(
        "reversed_polarity",
        "warning",
        gain_is_negative,
        "Mark a reversal once. Some data centres want it in the azimuth or dip, not in the gain.",
        (410, 413),
    ),
)
