"""What the comparison says of each element, and the correction that would mend it."""

import math
from collections.abc import Callable, Iterator

from metrology.core.findings import Finding, Severity
from metrology.core.robust import robust_spread
from metrology.processing.array_check.comparison import ArrayComparison, Element
from metrology.processing.channel import ChannelMetadata
from metrology.processing.screening import clipping_finding
from metrology.processing.thresholds import THRESHOLDS
from metrology.response.measurement import Measurement

Rule = Callable[[Element, ArrayComparison, float], Iterator[Finding]]


def findings_of(element: Element, comparison: ArrayComparison, tolerance: float) -> list[Finding]:
    if element.coherence < THRESHOLDS.min_coherence:
        return [
            Finding(
                "incoherent",
                "warning",
                str(element.id),
                f"its coherence with the other elements is only {element.coherence:.2f}, so its "
                "gain, delay and polarity mean little",
                "check the sensor, its cable and its site for noise",
                evidence={"coherence": element.coherence},
            )
        ]
    return [finding for rule in _RULES for finding in rule(element, comparison, tolerance)]


def correction_of(
    element: Element,
    instrument: ChannelMetadata,
    comparison: ArrayComparison,
    findings: list[Finding],
) -> Measurement | None:
    """The level and sign that would bring the element into line. A delay is not a response."""
    codes = {finding.code for finding in findings}
    frequency_hz, response = comparison.band.centre_hz, instrument.response
    amplitude = polarity = None
    if "reversed_polarity" in codes:
        polarity = -(response.polarity if response else 1)
    # One number cannot mend a response of the wrong shape.
    scalable = comparison.level != "polarity" and "response_shape" not in codes
    if "wrong_gain" in codes and scalable and response is not None:
        amplitude = response.amplitude(frequency_hz) * element.gain
    if amplitude is None and polarity is None:
        return None
    return Measurement("channel", frequency_hz, amplitude=amplitude, polarity=polarity)


def _polarity(element: Element, comparison: ArrayComparison, _: float) -> Iterator[Finding]:
    if element.polarity > 0:
        return
    signs = [
        other.polarity
        for other in comparison.elements
        if other.coherence >= THRESHOLDS.min_coherence
    ]
    if element.polarity_is_clear and sum(signs) > 0:
        yield Finding(
            "reversed_polarity",
            "error",
            str(element.id),
            f"it is reversed: turned over, it correlates {element.coherence:.2f} with the others",
            "record the reversal, and check the wiring",
            evidence={"coherence": element.coherence},
        )
        return
    doubt = "half a period's delay fits about as well" if sum(signs) > 0 else "so are half of them"
    yield Finding(
        "polarity_unclear",
        "warning",
        str(element.id),
        f"it seems reversed against the others, but {doubt}",
        "repeat on a wider band, or on a signal of known first motion",
    )


def _clipping(element: Element, _: ArrayComparison, __: float) -> Iterator[Finding]:
    if element.clipping:
        yield clipping_finding(element.id, element.clipping, "so its gain cannot be judged")
    elif element.saturated:
        message = "it follows the others' small swings but not their large ones, as if it clips"
        remedy = "judge its gain on a weaker signal"
        yield Finding("clipping", "warning", str(element.id), message, remedy)


def _gain(element: Element, comparison: ArrayComparison, tolerance: float) -> Iterator[Finding]:
    departure = abs(math.log(element.gain))
    others = [
        math.log(other.gain)
        for other in comparison.elements
        if other is not element
        and other.coherence >= THRESHOLDS.min_coherence
        and not other.saturated
    ]
    error = THRESHOLDS.gain_sigmas * element.gain_uncertainty / element.gain
    if element.saturated or len(others) < 2 or departure <= max(math.log(tolerance), error):
        return
    in_counts = comparison.level == "polarity"
    message = (
        f"it records {element.gain:.3g} ± {element.gain_uncertainty:.1g} times the median "
        f"element's amplitude{' in counts' if in_counts else ''}; a factor of {tolerance:g} "
        "is allowed"
    )
    code, remedy = "wrong_gain", "correct the gain, or calibrate the element"
    may_be_site = (
        comparison.array.medium == "seismic"
        and comparison.band.high_hz > THRESHOLDS.site_effect_hz
        and departure <= math.log(THRESHOLDS.site_factor)
    )
    if in_counts:
        remedy = "enter the responses"
    elif may_be_site:
        message += ", but at these frequencies the ground under it may do that"
        remedy = f"repeat on surface waves below {THRESHOLDS.site_effect_hz:g} Hz, or calibrate it"
        if departure <= THRESHOLDS.site_sigmas * robust_spread(others):
            code = "site_or_gain"
    severity: Severity = "warning" if in_counts or may_be_site else "error"
    yield Finding(code, severity, str(element.id), message, remedy, evidence={"gain": element.gain})


def _shape(element: Element, _: ArrayComparison, tolerance: float) -> Iterator[Finding]:
    sure = sorted(
        (b for b in element.bands if b.coherence >= THRESHOLDS.shape_coherence),
        key=lambda b: b.gain,
    )
    if sure and not element.saturated and sure[-1].gain / sure[0].gain > tolerance**2:
        low, high = sure[0], sure[-1]
        yield Finding(
            "response_shape",
            "warning",
            str(element.id),
            f"its gain is {low.gain:.2f} at {low.low_hz:.3g} to {low.high_hz:.3g} Hz and "
            f"{high.gain:.2f} at {high.low_hz:.3g} to {high.high_hz:.3g} Hz",
            "calibrate the sensor, and compare its wind filter or site with the others'",
            evidence={"lowest_gain": low.gain, "highest_gain": high.gain},
        )


def _delay(element: Element, comparison: ArrayComparison, _: float) -> Iterator[Finding]:
    if not element.off_the_wave or element.delay_s is None:
        return
    lateness = f"{abs(element.delay_s):.3g} s {'late' if element.delay_s > 0 else 'early'}"
    if element.twins:
        yield Finding(
            "shared_coordinates",
            "warning" if comparison.delay_is_ambiguous else "error",
            str(element.id),
            f"it has the coordinates of {', '.join(map(str, element.twins))}, but the wave reaches "
            f"it at another time: it is {lateness} against the others' wave",
            "enter its own coordinates; if it truly stands there, check its clock",
            evidence={"delay_s": element.delay_s},
        )
    elif comparison.delay_is_ambiguous:
        yield Finding(
            "delay_ambiguous",
            "warning",
            str(element.id),
            f"the arrivals fit no plane wave; this element being {lateness} would explain it, "
            "and so would a delay on another",
            "give the wave's back-azimuth and speed to tell which",
            evidence={"delay_s": element.delay_s},
        )
    else:
        yield Finding(
            "delay",
            "error",
            str(element.id),
            f"it is {lateness} (± {element.delay_uncertainty_s:.1g} s) against the others' wave",
            "check its clock, its coordinates and the length of its pipes",
            evidence={"delay_s": element.delay_s},
        )


_RULES: tuple[Rule, ...] = (_polarity, _clipping, _gain, _shape, _delay)
