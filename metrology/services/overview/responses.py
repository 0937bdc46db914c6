"""Drawing a channel's response at a date, or at two."""

import math
from datetime import datetime
from typing import Literal

import numpy as np

from metrology.core.errors import InputError, NotFoundError
from metrology.core.ids import ChannelId
from metrology.core.media import ImageFormat
from metrology.core.time import format_time
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.inventory.epochs import ChannelEpoch
from metrology.response import units
from metrology.response.curves import Curve, Spread, spread_of_roots
from metrology.response.model import Response
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.registry.lookup import stored_at
from metrology.store import calibrations
from metrology.store.changes import reading
from metrology.store.epochs import Stored

PlotKind = Literal["amplitude", "phase", "poles"]

_POINTS = 400
#: Of the sample rate. Above it the anti-alias filter cuts in, and ratios mean nothing.
_PASSBAND = 0.4
_PERCENT_PER_DB = 100 * math.log(10) / 20


def response_image(
    database: Database,
    channel: ChannelId,
    kind: PlotKind,
    time: datetime,
    compare: datetime | None = None,
    as_of: datetime | None = None,
    format: ImageFormat = "png",
    *,
    audience: Audience,
) -> bytes:
    from metrology.plots import figure, response

    curves = response_curves(database, channel, time, compare, as_of, audience=audience)
    draw = {
        "amplitude": response.amplitude_figure,
        "phase": response.phase_figure,
        "poles": response.roots_figure,
    }
    return figure.render(draw[kind](curves), format)


def response_curves(
    database: Database,
    channel: ChannelId,
    time: datetime,
    compare: datetime | None = None,
    as_of: datetime | None = None,
    *,
    audience: Audience,
) -> list[Curve]:
    """The response at `time` with its uncertainty, then that at `compare` in the same units."""
    audience.require(channel)
    times = [time, compare] if compare else [time]
    with reading(database, as_of) as (connection, moment):
        rows = [stored_at(connection, channel, each, moment) for each in times]
        numbers = [item.number for item in rows[0].applied if item.kind == "calibration"]
        applied = calibrations.find(connection, moment, details=True, id=numbers)
    first = _response(rows[0])
    frequency_hz = _frequencies(rows)
    bands = [_calibrated(row.id, band) for row in applied if (band := row.details.get("band"))]
    spread = bands[-1] if bands else spread_of_roots(first, frequency_hz)
    same_day = compare is not None and compare.date() == time.date()
    curves: list[Curve] = []
    for each, row in zip(times, rows, strict=True):
        response = _response(row)
        values = response.evaluate(frequency_hz) * _conversion(response, first, frequency_hz)
        if not (np.isfinite(values).all() and abs(values).all()):
            raise InputError(
                f"the response of {channel} is zero or infinite", "see `metrology check`"
            )
        label = format_time(each) if same_day else str(each.date())
        unit = f"{first.output_units or '?'} per {first.input_units or '?'}"
        roots = response.poles_rad_s, response.zeros_rad_s
        curves.append(Curve(label, frequency_hz, values, unit, *roots, None if curves else spread))
    return curves


def _response(row: Stored[ChannelEpoch]) -> Response:
    if row.epoch.response is None:
        raise NotFoundError(f"{row.epoch.id} has no response from {row.span}", "import one")
    return row.epoch.response


def _frequencies(rows: list[Stored[ChannelEpoch]]) -> FloatArray:
    """From a decade below the lowest corner to the top of the passband that all share."""
    rates_hz = [row.epoch.sample_rate_hz or _response(row).output_rate_hz or 100.0 for row in rows]
    high_hz = _PASSBAND * min(map(abs, rates_hz))
    corners_hz = [abs(p) / math.tau for row in rows for p in _response(row).poles_rad_s if p]
    low_hz = max(min([high_hz / 100, *corners_hz]) / 10, high_hz / 1e8)
    return np.geomspace(low_hz, high_hz, _POINTS)


def _conversion(response: Response, model: Response, frequency_hz: FloatArray) -> ComplexArray:
    """What brings `response` to the units of `model`, as from an accelerometer to a velocimeter."""
    (own, own_scale), (goal, goal_scale) = (units.to_si(r.input_units) for r in (response, model))
    same_output = units.canonical(response.output_units) == units.canonical(model.output_units)
    if same_output and own == goal:
        return np.full(len(frequency_hz), goal_scale / own_scale, dtype=np.complex128)
    if not same_output or None in map(units.derivative_order, (own, goal)):
        raise InputError(
            f"a response in {response.output_units} per {response.input_units} cannot be compared "
            f"with one in {model.output_units} per {model.input_units}",
            "choose another date",
        )
    own_factor, goal_factor = (r.motion_factor(frequency_hz, "velocity") for r in (response, model))
    return np.asarray(own_factor / goal_factor)


def _calibrated(number: int, band: dict[str, list[float | None]]) -> Spread:
    """A fit's own band, which has the correlations that the roots' errors lack."""
    frequency_hz, amplitude_db, phase_deg = (
        np.array(band[name], dtype=np.float64)
        for name in ("frequency_hz", "amplitude_uncertainty_db", "phase_uncertainty_deg")
    )
    return Spread(frequency_hz, _PERCENT_PER_DB * amplitude_db, phase_deg, f"calibration {number}")
