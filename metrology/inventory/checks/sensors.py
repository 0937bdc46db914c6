"""Rules on the sensor that a channel names, and whether the poles can be that sensor's."""

import math
import re
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from metrology.inventory.checks.kinds import records_ground_motion
from metrology.inventory.checks.rule import CheckRule, Fault, Faults
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.inventory.epochs import ChannelEpoch
from metrology.response import units
from metrology.response.filters import Coefficients, PolesZeros
from metrology.response.instruments import find_instrument
from metrology.response.model import Response
from metrology.response.stage import Stage


class SensorFamily(NamedTuple):
    """Sensors sold under one name, with the corner periods of all their versions.

    `pattern` is sought in the name in lower case, without hyphens, underscores and spaces. An
    accelerometer has no corner periods.
    """

    name: str
    pattern: str
    periods_s: tuple[float, ...] = ()


_FAMILIES = (
    SensorFamily("STS-1", "sts1", (20, 360)),
    SensorFamily("STS-2", "sts2", (120,)),
    SensorFamily("STS-6", "sts6", (360,)),
    SensorFamily("Trillium Compact", "trilliumcompact", (20, 120)),
    SensorFamily("Trillium 40", "trillium40", (40,)),
    SensorFamily("Trillium 120", "trillium120", (120,)),
    SensorFamily("Trillium 240", "trillium240", (240,)),
    SensorFamily("Trillium 360", "trillium360", (360,)),
    SensorFamily("CMG-3T", "cmg3t", (30, 60, 100, 120, 200, 360)),
    SensorFamily("CMG-3ESP", "cmg3esp", (30, 60, 100, 120)),
    SensorFamily("CMG-40T", "cmg40t", (0.5, 1, 2, 5, 10, 20, 30, 40, 60, 100)),
    SensorFamily("CMG-6T", "cmg6t", (1, 10, 30, 60)),
    SensorFamily("GS-13", "gs13", (1,)),
    SensorFamily("L-4", "l4[ac]", (0.5, 1)),
    SensorFamily("L-22", "l22", (0.5,)),
    SensorFamily("L-28", "l28", (0.22,)),
    SensorFamily("LE-3Dlite", r"le3d(lite|/?1(?!\d))", (1,)),
    SensorFamily("LE-3D/5s", "le3d/?5s", (5,)),
    SensorFamily("LE-3D/20s", "le3d/?20s", (20,)),
    SensorFamily("EpiSensor", "episensor"),
    SensorFamily("FBA", "fba"),
    SensorFamily("Titan accelerometer", "nanometrics.?titan"),
    SensorFamily("CMG-5T", "cmg5t"),
)
#: The SM3's period is set at the station, and the SM3-OS's nominal one is only assumed.
_SHIPPED = {"SM3": (1.2, 1.6, 2), "SM3vch": (0.2,), "SM3-OS": (20, 30, 50, 60, 100)}
_WORD_STARTS = re.compile(r"(?<![a-z])(?=([a-z].{0,40}))")
_STATED_PERIOD = re.compile(r"(?<![\d./])(\d{1,3}) ?s(?:ec)?\b")


@lru_cache(maxsize=4096)
def _families(model: str, description: str) -> tuple[SensorFamily, ...]:
    """The families that a sensor's model and description name, narrowed by a stated period."""
    shipped = find_instrument(model) or find_instrument(description)
    if shipped and shipped.model in _SHIPPED:
        return (SensorFamily(shipped.model, "", _SHIPPED[shipped.model]),)
    text = f"{model};{description}".casefold()
    stated = {float(period) for period in _STATED_PERIOD.findall(text)}
    # Separators may fall anywhere inside a name, but it must start a word.
    starts = [re.sub(r"[-_ ]", "", start) for start in _WORD_STARTS.findall(text)]
    found = []
    for family in _FAMILIES:
        if any(re.match(family.pattern, start) for start in starts):
            narrowed = tuple(period for period in family.periods_s if period in stated)
            found.append(family._replace(periods_s=narrowed or family.periods_s))
    return tuple(found)


def _corners_s(poles: tuple[complex, ...]) -> list[float]:
    """The periods of the poles, and of the pendulums that two real ones could be (D > 1)."""
    sizes = sorted(abs(pole) for pole in poles if pole)
    real = sorted(abs(pole) for pole in poles if pole and not pole.imag)[:6]
    pairs = [
        math.sqrt(low) * math.sqrt(high)
        for low, high in combinations(real, 2)
        if high < THRESHOLDS.overdamped_pole_ratio * low
    ]
    return [math.tau / size for size in sizes + pairs]


def _fits(family: SensorFamily, corners_s: list[float], scale: float = 1.0) -> bool:
    return any(
        period / THRESHOLDS.corner_ratio < corner * scale < period * THRESHOLDS.corner_ratio
        for period in family.periods_s
        for corner in corners_s
    )


def _is_seismometer(response: Response, corners_s: list[float]) -> bool:
    """Whether the response to velocity falls as f² below a pendulum's corner."""
    roots = response.stages[0].analogue_roots
    order = units.derivative_order(response.input_units)
    if roots is None or order is None:
        return False
    slope = roots.zeros.count(0) - roots.poles.count(0) + order - 1
    return slope >= 2 and sum(corner > THRESHOLDS.shortest_pendulum_s for corner in corners_s) >= 2


def _named_families(channel: ChannelEpoch) -> tuple[SensorFamily, ...]:
    sensor = channel.sensor
    return _families(sensor.model or "", sensor.description or sensor.type or "") if sensor else ()


def names_only_accelerometers(channel: ChannelEpoch) -> bool:
    families = _named_families(channel)
    return bool(families) and not any(family.periods_s for family in families)


def poles_are_missing(channel: ChannelEpoch) -> Faults:
    """Every seismometer has a corner. An accelerometer's usually lies above the recorded band."""
    response = channel.response
    if not (channel.sensor and response and response.stages and records_ground_motion(channel)):
        return
    sensor_stages = response.stages[: response.sensor_stage_count]
    # A few files put the pendulum in a later stage.
    if not all(map(_has_no_shape, sensor_stages)) or _has_pendulum(response):
        return
    families, order = _named_families(channel), units.derivative_order(response.input_units)
    is_seismometer = order == 1 and channel.id.channel[1:2] in ("H", "P")
    if order is not None and (families or is_seismometer):
        yield Fault(
            f"The sensor {channel.sensor.name} has no poles, so it is taken as flat.",
            {"sensor": channel.sensor.name},
            "info" if names_only_accelerometers(channel) else None,
        )


def _has_pendulum(response: Response) -> bool:
    slow = [
        pole
        for pole in response.poles_rad_s
        if abs(pole) < math.tau / THRESHOLDS.shortest_pendulum_s
    ]
    return len(slow) >= 2


def _has_no_shape(stage: Stage) -> bool:
    """False for a filter that is given in another way than by poles: as a list, for example."""
    shape = stage.filter
    if isinstance(shape, Coefficients):
        return not shape.denominator
    return shape is None or (isinstance(shape, PolesZeros) and not shape.poles)


def poles_are_another_sensors(channel: ChannelEpoch) -> Faults:
    sensor, response = channel.sensor, channel.response
    if not (sensor and response and records_ground_motion(channel)):
        return
    families = _named_families(channel)
    corners_s = _corners_s(response.poles_rad_s) if families else []
    if not corners_s or any(_fits(family, corners_s) for family in families):
        return
    if any(not f.periods_s for f in families) and not _is_seismometer(response, corners_s):
        return
    family = families[0]
    periods = " or ".join(f"{period:g}" for period in family.periods_s)
    expected = f"its corner is at {periods} s" if periods else "it is an accelerometer"
    cause = ""
    if _fits(family, corners_s[:1], 1 / math.tau) or _fits(family, corners_s[:1], math.tau):
        cause = "They differ by 2π: the poles may be in Hz and labelled rad/s, or the reverse."
    yield Fault(
        f"The sensor is named as {family.name}, so {expected}, but the slowest pole is at "
        f"{corners_s[0]:.3g} s.",
        {"sensor": sensor.name, "corner_period_s": corners_s[0]},
        cause=cause,
    )


def sensor_is_not_named(channel: ChannelEpoch) -> Faults:
    if not (channel.sensor and any(map(str.isalnum, channel.sensor.name))):
        yield Fault("The channel does not say which sensor it has.")


def response_is_assumed(channel: ChannelEpoch) -> Faults:
    stages = channel.response.stages if channel.response else ()
    notes = {stage.description or "" for stage in stages if stage.assumed}
    for note in sorted(notes):
        yield Fault(f"The response was entered from the catalogue: {note}.")


SENSOR_RULES: tuple[CheckRule[ChannelEpoch], ...] = (
    CheckRule(
        "unnamed_sensor", "warning", sensor_is_not_named, "Enter the sensor's model.", (304,)
    ),
    CheckRule(
        "sensor_mismatch",
        "warning",
        poles_are_another_sensors,
        "Find out which sensor was installed, then correct the name or the response.",
    ),
    CheckRule(
        "missing_poles",
        "warning",
        poles_are_missing,
        "Enter the sensor's poles and zeros from its data sheet or the Nominal Response Library.",
    ),
    CheckRule(
        "assumed_values",
        "info",
        response_is_assumed,
        "Enter the instrument's own values; a pulse calibration does not measure its sensitivity.",
    ),
)
