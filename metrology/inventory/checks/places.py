"""Rules on where a station or a sensor is, and which way the sensor points."""

import math

from metrology.core.seed import ORIENTATIONS, unit_vector
from metrology.inventory.checks.kinds import records_ground_motion
from metrology.inventory.checks.rule import CheckRule, Fault, Faults
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.inventory.epochs import ChannelEpoch, StationEpoch

Place = StationEpoch | ChannelEpoch


def direction(channel: ChannelEpoch) -> tuple[float, float, float] | None:
    """The unit vector (up, north, east) of positive motion; None where it is not known."""
    if channel.dip_deg is None or (channel.azimuth_deg is None and abs(channel.dip_deg) != 90):
        return None
    return unit_vector(channel.azimuth_deg or 0.0, channel.dip_deg)


def coordinates_are_unknown(place: Place) -> Faults:
    values = {"latitude": place.latitude, "longitude": place.longitude}
    values["elevation"] = place.elevation_m
    if names := [name for name, value in values.items() if value is None]:
        listed = ", ".join(names)
        yield Fault(
            f"Not known: {listed}. Formats that need a number carry 0 instead.", {"unknown": listed}
        )


def coordinates_are_zero(place: Place) -> Faults:
    if place.latitude == 0 and place.longitude == 0:
        yield Fault("Latitude and longitude are both 0, which is nearly always a placeholder.")


def coordinate_is_impossible(place: Place) -> Faults:
    yield from _outside("latitude", place.latitude, -90, 90, "deg")
    yield from _outside("longitude", place.longitude, -180, 180, "deg")
    heights_m = THRESHOLDS.lowest_elevation_m, THRESHOLDS.highest_elevation_m
    yield from _outside("elevation", place.elevation_m, *heights_m, "m")


def angle_is_impossible(channel: ChannelEpoch) -> Faults:
    yield from _outside("azimuth", channel.azimuth_deg, 0, 360, "deg")
    yield from _outside("dip", channel.dip_deg, -90, 90, "deg")


def _outside(name: str, value: float | None, low: float, high: float, unit: str) -> Faults:
    if value is not None and not low <= value <= high:
        message = f"The {name} is {value:g} {unit}, outside {low:g} to {high:g}."
        yield Fault(message, {f"{name}_{unit}": value})


def orientation_is_missing(channel: ChannelEpoch) -> Faults:
    angles = {"azimuth": channel.azimuth_deg, "dip": channel.dip_deg}
    names = [name for name, angle in angles.items() if angle is None]
    if names and records_ground_motion(channel):
        yield Fault(f"The channel records ground motion but has no {' and no '.join(names)}.")


def vertical_lies_flat(channel: ChannelEpoch) -> Faults:
    if channel.dip_deg is not None and _is_flat_vertical(channel):
        message = f"The code says vertical, but a dip of {channel.dip_deg:g}° is horizontal."
        yield Fault(message, {"dip_deg": channel.dip_deg})


def _is_flat_vertical(channel: ChannelEpoch) -> bool:
    flat = abs(channel.dip_deg or 0.0) <= THRESHOLDS.angle_deg
    return flat and channel.id.channel.endswith("Z") and records_ground_motion(channel)


def orientation_contradicts_code(channel: ChannelEpoch) -> Faults:
    letter, azimuth, dip = channel.id.channel[-1:], channel.azimuth_deg, channel.dip_deg
    if letter not in ORIENTATIONS or (dip is not None and _is_flat_vertical(channel)):
        return
    nominal_dip = abs(ORIENTATIONS[letter][1])
    if dip is not None and abs(abs(dip) - nominal_dip) > THRESHOLDS.angle_deg:
        axis = "vertical" if letter == "Z" else "horizontal"
        yield Fault(f"The code says {axis}, but the dip is {dip:g}°.", {"dip_deg": dip})
    if azimuth is None:
        return
    off_deg = abs(math.remainder(azimuth - ORIENTATIONS[letter][0], 180))
    if off_deg <= THRESHOLDS.angle_deg:
        return
    if letter == "Z":
        message = f"The azimuth is {azimuth:g}°, where a vertical has 0° by convention."
        yield Fault(message, {"azimuth_deg": azimuth}, "info")
    else:
        message = f"The azimuth is {azimuth:g}°, which is {off_deg:.3g}° off the {letter} axis."
        yield Fault(message, {"azimuth_deg": azimuth})


PLACE_RULES: tuple[CheckRule[Place], ...] = (
    CheckRule("unknown_coordinates", "warning", coordinates_are_unknown, "Enter the coordinates."),
    CheckRule("zero_coordinates", "warning", coordinates_are_zero, "Enter the real coordinates."),
    CheckRule(
        "invalid_coordinates",
        "error",
        coordinate_is_impossible,
        "Give degrees and metres; check that latitude and longitude are not exchanged.",
        (220, 221),
    ),
)

ORIENTATION_RULES: tuple[CheckRule[ChannelEpoch], ...] = (
    CheckRule(
        "invalid_orientation",
        "error",
        angle_is_impossible,
        "Give the azimuth clockwise from north, and the dip down from the horizontal.",
        (330, 331),
    ),
    CheckRule(
        "missing_orientation",
        "warning",
        orientation_is_missing,
        "Enter the azimuth and the dip; an upward vertical has 0 and -90.",
        (320,),
    ),
    CheckRule(
        "vertical_dip",
        "error",
        vertical_lies_flat,
        "Set the dip to -90 if upward motion is positive, or to 90 if it is negative.",
        (334,),
    ),
    CheckRule(
        "orientation_mismatch",
        "warning",
        orientation_contradicts_code,
        "Correct the angles or, if they are right, end the channel's code in 1, 2 or 3.",
        (332, 333, 334),
    ),
)
