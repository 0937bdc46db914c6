"""Rules on one stage. Each message completes a sentence that starts with "Stage N"."""

import math
import re
from itertools import pairwise

from metrology.inventory.checks.fir import passes_zero_hz
from metrology.inventory.checks.levels import misfit, root_amplitude, severity_of
from metrology.inventory.checks.rule import CheckRule, Fault, Faults, compared
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.response import units
from metrology.response.filters import Coefficients, Fir, PolesZeros, Polynomial
from metrology.response.roots import format_root, unpaired, unstable
from metrology.response.stage import Stage

_ROOT_NUMBERS = re.compile(r'<(?:[\w.-]+:)?(Pole|Zero) number="\s*(-?\d{1,9})\s*"')


def _domain(stage: Stage) -> str | None:
    if isinstance(stage.filter, PolesZeros | Coefficients):
        return stage.filter.domain
    return "digital" if isinstance(stage.filter, Fir) else None


def gain_is_missing(stage: Stage) -> Faults:
    if isinstance(stage.filter, Polynomial):
        return
    if not stage.gain:
        yield Fault("has no gain." if stage.gain is None else "has a gain of 0.")
    elif stage.gain_frequency_hz is None:
        yield Fault("does not say at which frequency its gain holds.")


def gain_is_stated_at_a_zero(stage: Stage) -> Faults:
    if stage.gain_frequency_hz == 0 and blocks_zero_hz(stage):
        yield Fault("states its gain at 0 Hz, where its filter lets nothing through.")


def blocks_zero_hz(stage: Stage) -> bool:
    roots = stage.filter
    if not isinstance(roots, PolesZeros):
        return any(stage.taps) and not passes_zero_hz(stage.taps)
    at = 1 if roots.domain == "digital" else 0
    return roots.zeros.count(at) > roots.poles.count(at)


def normalization_does_not_fit(stage: Stage) -> Faults:
    roots = stage.filter
    if not isinstance(roots, PolesZeros) or (roots.domain == "digital" and not stage.rate_hz):
        return
    stated, at_hz = roots.normalization_factor, roots.normalization_frequency_hz
    amplitude = root_amplitude(roots, at_hz, stage.rate_hz)
    if not 0 < amplitude < math.inf:
        message = f"is normalised at {at_hz:g} Hz, where its poles and zeros give {amplitude:g}."
        yield Fault(message, {"normalization_factor": stated, "frequency_hz": at_hz})
        return
    ratio = abs(stated) * amplitude
    if misfit(ratio) <= THRESHOLDS.noted_misfit:
        return
    words = f", which is {compared(ratio)} the" if ratio else " instead of the"
    yield Fault(
        f"has a normalisation factor of {stated:.6g}{words} {1 / amplitude:.6g} that its poles "
        f"and zeros need at {at_hz:g} Hz.",
        {
            "normalization_factor": stated,
            "expected": math.copysign(1 / amplitude, stated),
            "ratio": ratio,
            "frequency_hz": at_hz,
        },
        severity_of(ratio),
        _normalization_cause(roots, ratio),
    )


def _normalization_cause(roots: PolesZeros, ratio: float) -> str:
    excess = len(roots.poles) - len(roots.zeros)
    if roots.domain != "digital" and 0 < abs(excess) < 50:
        unconverted = math.tau ** (excess if roots.domain == "hz" else -excess)
        if misfit(ratio / unconverted) < THRESHOLDS.noted_misfit:
            return "The roots were converted between Hz and rad/s, but the factor was not."
    return "The factor was left at its default of 1." if roots.normalization_factor == 1 else ""


def misfit_in_other_unit(roots: PolesZeros, asymptotic: bool = False) -> float:
    """That of A0 with roots in rad/s read as Hz, or the reverse; this moves s by 2π."""
    at_hz = roots.normalization_frequency_hz * (math.tau if roots.domain == "hz" else 1 / math.tau)
    amplitude = root_amplitude(roots, at_hz, asymptotic=asymptotic)
    return misfit(abs(roots.normalization_factor) * amplitude)


def roots_fit_the_other_unit(stage: Stage) -> Faults:
    roots = stage.filter
    if not isinstance(roots, PolesZeros) or roots.domain == "digital":
        return
    factor, at_hz = abs(roots.normalization_factor), roots.normalization_frequency_hz
    labelled = misfit(factor * root_amplitude(roots, at_hz))
    # The usual A0 of a sensor misses by this much when it is quoted at another frequency.
    if labelled <= THRESHOLDS.noted_misfit:
        return
    other = misfit_in_other_unit(roots)
    # A0 is often the level of the flat part, which fits wherever the corners are far away.
    flat = misfit_in_other_unit(roots, asymptotic=True)
    if other < min(
        labelled / THRESHOLDS.other_unit_advantage,
        flat / THRESHOLDS.straight_line_advantage,
        THRESHOLDS.rounding_misfit,
    ):
        said, meant = ("Hz", "rad/s") if roots.domain == "hz" else ("rad/s", "Hz")
        yield Fault(
            f"labels its poles and zeros {said}, but its normalisation factor fits them as {meant} "
            f"(off by {other:.3%}, against {labelled:.2%} as labelled).",
            {"labelled": said, "misfit_labelled": labelled, "misfit_other": other},
        )


def pole_is_unstable(stage: Stage) -> Faults:
    if isinstance(stage.filter, PolesZeros) and (poles := unstable(stage.filter)):
        digital = stage.filter.domain == "digital"
        where = "outside the unit circle" if digital else "with a positive real part"
        listed = ", ".join(map(format_root, poles))
        yield Fault(f"is unstable: it has poles {where} ({listed}).", {"poles": listed})


def root_is_unpaired(stage: Stage) -> Faults:
    if isinstance(stage.filter, PolesZeros):
        for kind, roots in (("poles", stage.filter.poles), ("zeros", stage.filter.zeros)):
            if lonely := unpaired(roots):
                listed = ", ".join(map(format_root, lonely))
                yield Fault(f"has complex {kind} without a conjugate: {listed}.", {kind: listed})


def roots_are_misnumbered(stage: Stage) -> Faults:
    written = _ROOT_NUMBERS.findall(stage.xml) if isinstance(stage.filter, PolesZeros) else []
    for kind in ("Pole", "Zero"):
        numbers = [int(number) for name, number in written if name == kind]
        # SeisComP counts on from the poles to the zeros, so the first number is not held to 0.
        if any(after != before + 1 for before, after in pairwise(numbers)):
            listed = ", ".join(map(str, numbers))
            yield Fault(f"numbers its {kind.lower()}s {listed}.", {"numbers": listed})


def digital_stage_has_no_rate(stage: Stage) -> Faults:
    if _domain(stage) == "digital" and stage.decimation is None:
        yield Fault("is digital but has no decimation, so its sample rate is not known.")


def decimation_is_impossible(stage: Stage) -> Faults:
    decimation = stage.decimation
    if decimation and (decimation.input_rate_hz <= 0 or decimation.factor < 1):
        yield Fault(
            f"divides a rate of {decimation.input_rate_hz:g} Hz by {decimation.factor}.",
            {"input_rate_hz": decimation.input_rate_hz, "factor": decimation.factor},
        )


def decimation_has_no_digital_filter(stage: Stage) -> Faults:
    if stage.decimation is None:
        return
    if stage.filter is None:
        yield Fault("has a decimation but no filter.")
    elif _domain(stage) in ("rad/s", "hz"):
        yield Fault("is analogue but has a decimation.")
    elif stage.output_units and units.canonical(stage.output_units) != "count":
        message = f"has a decimation but puts out {stage.output_units}, not counts."
        yield Fault(message, {"output_units": stage.output_units})


STAGE_RULES: tuple[CheckRule[Stage], ...] = (
    CheckRule(
        "missing_gain",
        "error",
        gain_is_missing,
        "Enter the stage's gain and its frequency; a plain filter has a gain of 1.",
        (404, 413),
    ),
    CheckRule(
        "gain_at_zero_frequency",
        "error",
        gain_is_stated_at_a_zero,
        "State the gain at a frequency in the passband.",
        (414,),
    ),
    CheckRule(
        "normalization_factor",
        "error",
        normalization_does_not_fit,
        "Check the poles and zeros against the data sheet, then recompute the factor from them.",
    ),
    CheckRule(
        "pole_units",
        "error",
        roots_fit_the_other_unit,
        "Check the data sheet, and change the transfer function's type rather than the numbers.",
    ),
    CheckRule(
        "unstable_pole",
        "error",
        pole_is_unstable,
        "Check the signs against the data sheet; a minus is easily lost.",
    ),
    CheckRule(
        "unpaired_root",
        "error",
        root_is_unpaired,
        "List each complex pole and zero twice, with opposite imaginary parts.",
    ),
    CheckRule(
        "root_numbering",
        "info",
        roots_are_misnumbered,
        "Number the poles, and the zeros, from 0; the order does not change the response.",
        (417,),
    ),
    CheckRule(
        "missing_decimation",
        "error",
        digital_stage_has_no_rate,
        "Give the stage its input sample rate and a decimation factor, which may be 1.",
        (404,),
    ),
    CheckRule(
        "invalid_decimation",
        "error",
        decimation_is_impossible,
        "Give a sample rate above 0 and a factor of at least 1.",
    ),
    CheckRule(
        "misplaced_decimation",
        "error",
        decimation_has_no_digital_filter,
        "Keep decimations to digital filters that put out counts; a digitiser is an empty one.",
        (423, 424, 425),
    ),
)
