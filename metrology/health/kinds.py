"""What sort of channel this is, which decides the rules and limits that fit it."""

from typing import Literal

import numpy as np

from metrology.core.errors import MetrologyError
from metrology.core.ids import ChannelId
from metrology.response import units
from metrology.response.model import Response

SensorKind = Literal[
    "broadband", "short_period", "rtss", "strong_motion", "infrasound", "pressure", "auxiliary"
]
SEISMOMETERS: tuple[SensorKind, ...] = ("broadband", "short_period", "rtss")
GEOPHONES: tuple[SensorKind, ...] = ("short_period", "rtss")
GROUND_MOTION: tuple[SensorKind, ...] = (*SEISMOMETERS, "strong_motion")

_SHORT_PERIOD_BANDS = "GDES"


def kind_of(
    channel: ChannelId, response: Response | None = None, described_as: str = ""
) -> SensorKind:
    """By the SEED code, refined by the response and by the word RTSS in the description.

    `pressure` is a barometer or hydrophone; `auxiliary` is state of health and anything else.
    """
    band, instrument, orientation = list(channel.channel.upper().replace("_", "").ljust(3)[:3])
    unit = units.to_si(response.input_units)[0] if response else ""
    if instrument == "D":
        return "infrasound" if orientation == "F" else "pressure"
    # Old one- and two-letter codes such as Z or SZ name no instrument, so the unit decides.
    coded = orientation != " "
    moves = units.derivative_order(unit) is not None
    if (instrument not in "HLNP") if coded else not moves:
        return "auxiliary"
    if "rtss" in described_as.casefold() or "ртсс" in described_as.casefold():
        return "rtss"
    if coded and (instrument == "N" or (instrument == "L" and unit != "m/s")):
        return "strong_motion"
    short = band in _SHORT_PERIOD_BANDS or instrument == "P"
    by_code: SensorKind = "short_period" if short else "broadband"
    if response and response.stages and moves:
        return _by_shape(response) or by_code
    return by_code


def _by_shape(response: Response) -> SensorKind | None:
    """A broadband is still flat to velocity at 8 s; an accelerometer rises by 6 dB an octave."""
    if (response.output_rate_hz or 1.0) < 1.0:
        return None
    try:
        low, high = np.abs(response.evaluate([0.125, 0.25], "velocity"))
    except MetrologyError:
        return None
    if high < 1.5 * low:
        return "broadband"
    flat_to_acceleration = units.derivative_order(response.input_units) == 2 and high < 2.2 * low
    return "strong_motion" if flat_to_acceleration else "short_period"
