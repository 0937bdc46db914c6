"""Rules on whether a channel's band and instrument letters fit its sample rate and response.

The letters are those of the SEED manual, appendix A, with the FDSN's later J and W.
"""

import math

from metrology.inventory.checks.levels import root_amplitude
from metrology.inventory.checks.rule import CheckRule, Fault, Faults
from metrology.inventory.checks.sensors import names_only_accelerometers
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.inventory.epochs import ChannelEpoch
from metrology.response import units
from metrology.response.filters import PolesZeros
from metrology.response.model import Response

#: Lowest and highest samples per second. SEED's "about 1", "about 0.1" and "about 0.01" reach to
#: the next such rate, and a rate on the border of two bands is allowed in both.
_RATES_HZ = {
    "J": (5000, math.inf),
    "FG": (1000, 5000),
    "CD": (250, 1000),
    "HE": (80, 250),
    "BS": (10, 80),
    "M": (1, 10),
    "L": (0.2, 2),
    "V": (0.02, 1),
    "U": (0.001, 0.1),
    "W": (0.001, 0.01),
    "R": (1e-4, 1e-3),
    "P": (1e-5, 1e-4),
    "T": (1e-6, 1e-5),
    "Q": (0, 1e-6),
}
_BROADBAND, _SHORT_PERIOD = ("F", "C", "H", "B"), ("G", "D", "E", "S")
#: SEED's border between a broadband and a short-period sensor.
_BROADBAND_CORNER_S = 10.0


def band_contradicts_rate(channel: ChannelEpoch) -> Faults:
    band, rate_hz = channel.id.channel[:1], channel.sample_rate_hz
    limits = next((own for letters, own in _RATES_HZ.items() if band in tuple(letters)), None)
    if limits is None or not rate_hz or rate_hz < 0:
        return
    slack = 1 + THRESHOLDS.noted_misfit
    if not limits[0] / slack <= rate_hz <= limits[1] * slack:
        yield Fault(
            f"The band code {band} is for {limits[0]:g} to {limits[1]:g} samples per second, but "
            f"the channel has {rate_hz:g}.",
            {"sample_rate_hz": rate_hz},
        )


def _corner_s(response: Response) -> float | None:
    """A seismometer's corner: the two fastest of the poles that end its rise from 0 Hz."""
    roots = response.stages[0].analogue_roots if response.stages else None
    order = units.derivative_order(response.input_units)
    if roots is None or order is None:
        return None
    rise = roots.zeros.count(0) - roots.poles.count(0) + order - 1
    sizes = sorted(abs(pole) for pole in roots.poles if pole)
    if not 2 <= rise <= len(sizes):
        return None
    return math.tau / math.sqrt(sizes[rise - 2]) / math.sqrt(sizes[rise - 1])


def band_contradicts_corner(channel: ChannelEpoch) -> Faults:
    band, instrument = channel.id.channel[:1], channel.id.channel[1:2]
    if instrument not in ("H", "L", "P") or not channel.response:
        return
    if band not in _BROADBAND + _SHORT_PERIOD or not (corner_s := _corner_s(channel.response)):
        return
    is_broadband = band in _BROADBAND
    ratio = _BROADBAND_CORNER_S / corner_s if is_broadband else corner_s / _BROADBAND_CORNER_S
    if ratio > THRESHOLDS.corner_ratio:
        side = "of 10 s or longer" if is_broadband else "shorter than 10 s"
        yield Fault(
            f"The band code {band} is for a sensor with a corner {side}, but this one's is at "
            f"{corner_s:.3g} s.",
            {"corner_period_s": corner_s},
        )


def _slope(response: Response) -> float | None:
    """d log|H| / d log f at the sensitivity's frequency; None unless poles and zeros tell it."""
    first = response.stages[0] if response.stages else None
    if first and first.filter and not first.analogue_roots:
        return None
    roots, at_hz = PolesZeros(response.poles_rad_s, response.zeros_rad_s), response.reference_hz
    low, high = (root_amplitude(roots, (at_hz or 1.0) * step) for step in (1.0, 1.1))
    return math.log(high / low, 1.1) if 0 < low < math.inf and 0 < high < math.inf else None


def instrument_contradicts_input(channel: ChannelEpoch) -> Faults:
    """Any sensor may be described in any unit of motion, given the zeros that go with it."""
    letter, response = channel.id.channel[1:2], channel.response
    if not response or (order := units.derivative_order(response.input_units)) is None:
        return
    found = response.input_units or ""
    if letter == "D":
        message = f"The code says pressure, but the response starts from {found}."
        yield Fault(message, {"input_units": found})
        return
    is_named = letter in ("H", "L") and names_only_accelerometers(channel)
    # A name against a seismometer's poles is a `sensor_mismatch`.
    if letter == "N" or (is_named and _corner_s(response) is None):
        says = f"{'code' if letter == 'N' else 'sensor name'} says accelerometer"
        # Without stages, a gain per nanometre is the custom of the IMS for any sensor.
        if order < 2 and (response.stages or order) and (slope := _slope(response)) is not None:
            if slope < 2 - order - THRESHOLDS.slope:
                yield _not_that_motion(says, found, "acceleration")
            return
    # L, low gain, has long been used for accelerometers too.
    if letter in ("H", "P") and order == 2:
        slope = _slope(response)
        if slope is not None and slope > THRESHOLDS.slope - 1:
            yield _not_that_motion("code says seismometer", found, "velocity")


def _not_that_motion(says: str, found: str, motion: str) -> Fault:
    return Fault(
        f"The {says}, but the response starts from {found} and is not flat to {motion}.",
        {"input_units": found},
        cause="If the units are wrong, amplitudes are off by a factor of 2πf.",
    )


CODE_RULES: tuple[CheckRule[ChannelEpoch], ...] = (
    CheckRule(
        "band_code_rate",
        "warning",
        band_contradicts_rate,
        "Correct the sample rate or the first letter of the channel's code.",
    ),
    CheckRule(
        "band_code_corner",
        "warning",
        band_contradicts_corner,
        "Check that the response is this sensor's; if it is, the code's first letter misleads.",
    ),
    CheckRule(
        "instrument_code",
        "warning",
        instrument_contradicts_input,
        "Correct the input units or the second letter of the channel's code.",
    ),
)
