"""A sensor's findings from earthquakes, and the corrections that would mend them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime

from metrology.audit.pooling import Pooled
from metrology.audit.sensors import SensorErrors, is_set
from metrology.audit.thresholds import AUDIT
from metrology.core.geodesy import wrapped_deg
from metrology.core.quantity import Quantity

#: Components, in the order of a sensor's frame.
VERTICAL, HORIZONTALS, ALL_THREE = (0,), (1, 2), (0, 1, 2)
#: Assumed. A turn this close to a right angle or a half turn is taken for a fault of the wiring.
_WIRING_DEG = 20.0


@dataclass(frozen=True)
class SensorFault:
    """`since` is the first earthquake that shows it, if earlier ones do not.

    reverse, azimuths_deg: the correction, by component. With `doubt`, another would fit as well.
    """

    code: str
    components: tuple[int, ...]
    message: str
    evidence: dict[str, int | float | str]
    since: datetime | None
    reverse: tuple[int, ...] = ()
    azimuths_deg: dict[int, Quantity] = field(default_factory=dict)
    doubt: str = ""


@dataclass(frozen=True)
class SensorVerdict:
    """`reasons` says, by name, why a value is None."""

    azimuth_error_deg: Quantity | None
    gain_ratio: Quantity | None
    clock_offset_s: Quantity | None
    polarity: int | None
    swapped_horizontals: bool | None
    reasons: dict[str, str]
    faults: Sequence[SensorFault]

    def azimuth_offset_deg(self, errors: SensorErrors) -> float:
        """What a fault of the wiring took out of δ, to leave the azimuth error that is reported."""
        found, raw = self.azimuth_error_deg, errors.azimuth
        return found.value - raw.value if found and raw else 0.0


def judge_sensor(errors: SensorErrors) -> SensorVerdict:
    faults, gain, clock = [], None, None
    turn = errors.azimuth
    is_reversed = is_set(errors.reversal)
    # A sensor that is reversed as a whole looks half turned once its vertical is put right.
    is_whole = bool(
        is_reversed and turn and abs(turn.value) > 180 - _WIRING_DEG and not is_set(errors.exchange)
    )
    if errors.reversal and is_reversed:
        what = "all three components are" if is_whole else "the vertical is"
        parts = ALL_THREE if is_whole else VERTICAL
        message = f"{what} reversed against the neighbours, {_basis(errors.reversal)}"
        evidence = _evidence(errors.reversal, polarity=-1)
        since = errors.reversal.changed
        faults.append(SensorFault("reversed_polarity", parts, message, evidence, since, parts))
    if found := errors.clock:
        clock = Quantity(found.value, found.uncertainty, "s")
        if found.is_fault(AUDIT.clock):
            message = (
                f"the time stamps are {abs(found.value):.1f} ± {found.uncertainty:.1f} s "
                f"{'late' if found.value > 0 else 'early'} against the neighbours, {_basis(found)}"
            )
            evidence = _evidence(found, offset_s=found.value)
            faults.append(SensorFault("clock_offset", ALL_THREE, message, evidence, found.changed))
    if found := errors.log_gain:
        ratio = math.exp(found.value)
        gain = Quantity(ratio, ratio * found.uncertainty)
        if found.is_fault(AUDIT.gain):
            message = (
                f"long waves on the vertical are {ratio:.2f} ± {gain.uncertainty:.2f} times as "
                f"large as at the neighbours, {_basis(found)}; the site may be the cause"
            )
            evidence = _evidence(found, gain_ratio=ratio)
            faults.append(SensorFault("wrong_gain", VERTICAL, message, evidence, found.changed))
    azimuth, fault = _orientation(errors, is_whole)
    values = {"azimuth_error_deg": azimuth, "gain_ratio": gain, "clock_offset_s": clock}
    polarity = (-1 if is_reversed else 1) if errors.reversal else None
    reasons = {
        name: _why_not(name, errors)
        for name, value in (*values.items(), ("polarity", polarity))
        if value is None
    }
    exchanged = is_set(errors.exchange) if errors.exchange else None
    return SensorVerdict(
        azimuth, gain, clock, polarity, exchanged, reasons, faults + ([fault] if fault else [])
    )


def _orientation(
    errors: SensorErrors, is_whole: bool
) -> tuple[Quantity | None, SensorFault | None]:
    found, stored = errors.azimuth, errors.readings[-1].frame.azimuths_deg
    if stored is None:
        return None, None
    if errors.exchange and is_set(errors.exchange):
        return _exchanged(errors.exchange, found, stored)
    if found is None:
        return None, None
    error_deg = wrapped_deg(found.value + 180 * is_whole)
    error = Quantity(error_deg, found.uncertainty, "deg")
    if abs(error_deg) < _least_deg(found):
        return error, None
    doubt = ""
    if errors.reversal is None and abs(error_deg) > 180 - _WIRING_DEG:
        doubt = "a reversed vertical would look the same"
    elif errors.exchange is None:
        doubt = "from these directions, exchanged horizontals would look the same"
    source = "by its own polarisation" if errors.is_alone else "against the neighbours"
    message = (
        f"the horizontals point {abs(error_deg):.1f} ± {found.uncertainty:.1f}° "
        f"{'clockwise' if error_deg > 0 else 'anticlockwise'} of their stored azimuths, "
        f"{source}, {_basis(found)}" + (f"; {doubt}" if doubt else "")
    )
    true = _true_azimuths([each + error_deg for each in stored], found.uncertainty)
    evidence = _evidence(found, azimuth_error_deg=error_deg)
    return error, SensorFault(
        "misoriented", HORIZONTALS, message, evidence, found.changed, (), true, doubt
    )


def _exchanged(
    exchange: Pooled, found: Pooled | None, stored: tuple[float, float]
) -> tuple[Quantity | None, SensorFault]:
    """The azimuth error is the turn that is left once the two channels are exchanged again."""
    message, error, true = "the horizontals are exchanged, or one of them is reversed", None, {}
    if found:
        first, second = stored
        left_deg = wrapped_deg(found.value + 90 - first - second)
        error = Quantity(left_deg, found.uncertainty, "deg")
        # Wiring is exact. It is proposed as such unless a turn is seen on top of it.
        wirings = {
            "the horizontals are exchanged": (second, first),
            "the first horizontal is reversed": (first + 180, second),
            "the second horizontal is reversed": (first, second + 180),
        }
        azimuths = second + left_deg, first + left_deg
        message += f", and the sensor is turned: they point to {azimuths[0] % 360:.0f}° and "
        message += f"{azimuths[1] % 360:.0f}°"
        for words, wired in wirings.items():
            if abs(wrapped_deg(wired[0] - second - left_deg)) < _least_deg(found):
                also = "" if wired[0] == second else " (or they are exchanged and turned by 90°)"
                message, azimuths = words + also, wired
        true = _true_azimuths(azimuths, found.uncertainty)
    message += f", {_basis(exchange)}"
    return error, SensorFault(
        "swapped_horizontals", HORIZONTALS, message, _evidence(exchange), exchange.changed, (), true
    )


def _least_deg(found: Pooled) -> float:
    return max(AUDIT.azimuth.least, AUDIT.event_sigmas * found.uncertainty)


def _true_azimuths(azimuths_deg: Sequence[float], uncertainty: float) -> dict[int, Quantity]:
    return {
        component: Quantity(round(value, 1) % 360, uncertainty, "deg")
        for component, value in zip(HORIZONTALS, azimuths_deg, strict=True)
    }


def _basis(found: Pooled) -> str:
    since = f" since {found.changed:%Y-%m-%d}" if found.changed else ""
    return f"in {found.events} earthquake{'s' * (found.events != 1)}{since}"


def _evidence(found: Pooled, **values: float) -> dict[str, int | float | str]:
    return {**{name: round(value, 3) for name, value in values.items()}, "events": found.events}


def _why_not(name: str, errors: SensorErrors) -> str:
    readings = errors.readings
    if name == "azimuth_error_deg":
        if readings[-1].frame.azimuths_deg is None:
            return "it has no two horizontals with known azimuths and responses"
        return (
            f"it needs {AUDIT.azimuth.neighbours} neighbours that agree, or {AUDIT.lone_events} "
            f"earthquakes whose polarisations agree; {len(errors.polarisation)} had a clear one"
        )
    if not any(reading.neighbours for reading in readings):
        if max(reading.snr for reading in readings) < AUDIT.align_snr:
            return "no P wave stands above the noise, and no other wave is like a neighbour's"
        return f"no station within {AUDIT.neighbour_km:g} km recorded like waves"
    return f"no earthquake was clear at {AUDIT.gain.neighbours} neighbours that agree"
