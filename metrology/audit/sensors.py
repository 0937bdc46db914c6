"""Each sensor's polarity, clock, gain and azimuth, in an order that gives one finding a fault."""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from metrology.audit.pooling import (
    SIGNS,
    Differences,
    EventValue,
    Pooled,
    against_neighbours,
    pooled,
    unwrapped,
)
from metrology.audit.readings import EXCHANGE, EventReading, NeighbourReading, Turn
from metrology.audit.thresholds import AUDIT, Precision
from metrology.core.geodesy import wrapped_deg
from metrology.core.robust import robust_spread
from metrology.core.time import Span

#: A sensor's id, and the span for which nothing was swapped, moved or rewired there.
Tenure = tuple[str, Span]
_Difference = Callable[[Tenure, EventReading, Tenure, NeighbourReading], float | None]


@dataclass(frozen=True)
class SensorErrors:
    """None is "cannot be told".

    reversal, exchange: 1 if the vertical is reversed or the horizontals exchanged, and 0 if not.
    azimuth: δ, such that the true motion is exp(iδ)·h, or exp(iδ)·i·conj(h) after an exchange.
    polarisation: δ by earthquake from the sensor alone, which `is_alone` says was used.
    """

    readings: Sequence[EventReading]
    reversal: Pooled | None
    clock: Pooled | None
    log_gain: Pooled | None
    exchange: Pooled | None
    azimuth: Pooled | None
    polarisation: Sequence[EventValue]
    is_alone: bool


def is_set(sign: Pooled | None, time: datetime | None = None) -> bool:
    return sign is not None and (sign.at(time) if time else sign.value) > 0.5


def sensor_errors(
    readings: Mapping[Tenure, Sequence[EventReading]],
    tenure_at: Callable[[str, datetime], Tenure],
) -> dict[Tenure, SensorErrors]:
    """Each sensor's readings are in order of time."""

    def solved(difference: _Difference, precision: Precision) -> dict[Tenure, Pooled]:
        table: dict[Tenure, list[Differences[Tenure]]] = defaultdict(list)
        for key, reading in ((key, each) for key, own in readings.items() for each in own):
            time, pairs, earth = reading.earthquake.time, reading.neighbours, 0.0
            if precision is AUDIT.clock:
                from_p = tuple(p for p in pairs if p.sign and not p.from_s_wave)
                pairs, earth = (from_p, 0.0) if from_p[1:] else (pairs, AUDIT.clock_from_s)
            others = [(tenure_at(pair.sensor, time), pair) for pair in pairs]
            values = [(other, difference(key, reading, other, pair)) for other, pair in others]
            known = [(other, value) for other, value in values if value is not None]
            table[key].append(Differences(time, known, earth))
        found = against_neighbours(table, precision)
        # Earthquakes that are split evenly over a sign do not tell it.
        return {k: v for k, v in found.items() if precision is not SIGNS or v.value in (0, 1)}

    reversals = solved(lambda _, __, ___, pair: pair.sign and float(pair.sign < 0), SIGNS)
    clocks = solved(lambda _, __, ___, pair: pair.lag_s, AUDIT.clock)
    gains = solved(lambda _, __, ___, pair: pair.log_gain, AUDIT.gain)
    exchanges = solved(lambda _, __, ___, pair: _mirrored(pair), SIGNS)

    def turn_deg(
        key: Tenure, own: EventReading, other: Tenure, pair: NeighbourReading
    ) -> float | None:
        time = own.earthquake.time
        turns = (EXCHANGE if is_set(exchanges.get(k), time) else Turn() for k in (key, other))
        pair = pair.turned(*turns)
        if key not in exchanges or abs(pair.direct) < AUDIT.horizontal_cc or _mirrored(pair):
            return None
        return _degrees(pair.direct) + wrapped_deg(own.back_azimuth_deg - pair.back_azimuth_deg)

    azimuths = solved(turn_deg, AUDIT.azimuth)
    found = {}
    for key, own in readings.items():
        reversal, exchange, azimuth = reversals.get(key), exchanges.get(key), azimuths.get(key)
        exchange = exchange or _exchange_alone(own, reversal)
        polarisation = _polarisation(own, reversal, is_set(exchange))
        alone = _over_sectors(polarisation, own)
        # The neighbours may all be turned alike, and only the polarisation is absolute.
        is_alone = alone is not None and (azimuth is None or _disagree(alone, azimuth))
        azimuth = alone if is_alone else azimuth
        found[key] = SensorErrors(
            own,
            reversal,
            clocks.get(key),
            gains.get(key),
            exchange,
            azimuth,
            polarisation,
            is_alone,
        )
    return found


def _degrees(value: complex) -> float:
    return math.degrees(cmath.phase(value))


def _mirrored(pair: NeighbourReading) -> float | None:
    """Motion along one line fits a turn and an exchange equally well."""
    lead = abs(pair.mirror) - abs(pair.direct)
    fits = max(abs(pair.mirror), abs(pair.direct)) >= AUDIT.horizontal_cc
    return float(lead > 0) if fits and abs(lead) >= AUDIT.mirror_lead else None


def _disagree(one: Pooled, other: Pooled) -> bool:
    allowed = AUDIT.event_sigmas * math.hypot(one.uncertainty, other.uncertainty)
    return abs(wrapped_deg(one.value - other.value)) > allowed


def _polarisation(
    readings: Sequence[EventReading], reversal: Pooled | None, exchanged: bool
) -> list[EventValue]:
    """δ = β − atan2(v_E, v_N) − 180°, for each earthquake that has a clear polarisation."""
    values = []
    for reading in (reading for reading in readings if reading.motions):
        time, turn = reading.earthquake.time, EXCHANGE if exchanged else Turn()
        away = turn.of(sum(reading.motions)) * (-1 if is_set(reversal, time) else 1)
        values.append(EventValue(time, wrapped_deg(reading.back_azimuth_deg - _degrees(-away))))
    return values


def _over_sectors(values: Sequence[EventValue], readings: Sequence[EventReading]) -> Pooled | None:
    """A median in each sector of back-azimuth first, so that aftershocks count once."""
    whole = pooled(values, AUDIT.azimuth)
    if whole is None or whole.events < AUDIT.lone_events:
        return None
    sector = {r.earthquake.time: r.back_azimuth_deg // AUDIT.sector_deg for r in readings}
    used, sectors = whole.by_event[-whole.events :], defaultdict(list)
    for each in used:
        sectors[sector[each.time]].append(each.value)
    medians = np.array([np.median(own) for own in sectors.values()])
    value = float(np.median(medians))
    # Few sectors say little of their scatter; the earthquakes within them do.
    apart = np.array([each.value for each in used]) if len(medians) < 4 else medians
    scatter = max(robust_spread(apart, value), AUDIT.azimuth.scatter)
    if scatter > AUDIT.azimuth.agreement:
        return None
    uncertainty = math.hypot(AUDIT.azimuth.earth, scatter / math.sqrt(len(medians)))
    return replace(whole, value=wrapped_deg(value), uncertainty=uncertainty)


def _exchange_alone(readings: Sequence[EventReading], reversal: Pooled | None) -> Pooled | None:
    """With exchanged horizontals δ runs as 2β, which shows once β varies enough."""
    misfits = []
    for exchanged in (False, True):
        values = [each.value for each in _polarisation(readings, reversal, exchanged)]
        if len(values) < AUDIT.lone_events:
            return None
        angles = unwrapped(values, AUDIT.azimuth)
        misfits.append(np.abs(angles - np.median(angles)))
    # An earthquake votes for the model that it fits, if it is far from the other.
    limit = AUDIT.azimuth.agreement
    plain, mirrored = (
        np.count_nonzero((own < limit) & (other > 2 * limit))
        for own, other in (misfits, misfits[::-1])
    )
    events = _polarisation(readings, reversal, False)
    # A turn between earthquakes from two directions also looks like 2β, but fits them better.
    if mirrored > plain and (turned := pooled(events, AUDIT.azimuth)) and turned.changed:
        fits = sum(abs(wrapped_deg(each.value - turned.at(each.time))) < limit for each in events)
        if fits > np.count_nonzero(misfits[1] < limit):
            return None
    if mirrored >= max(2, 3 * plain) or plain > mirrored:
        sign = float(mirrored > plain)
        return Pooled(sign, 0.0, tuple(EventValue(each.time, sign) for each in events))
    return None
