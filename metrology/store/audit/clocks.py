"""Noise correlations by window, and the clock offsets that were read from them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa

from metrology.audit.clocks import ClockReading
from metrology.audit.noise import Correlations, StationPair
from metrology.core.time import Span
from metrology.store import rows
from metrology.store.tables.audit import audit_clock, audit_correlation

_PAIR = ("first_station", "second_station", "band", "distance_km")
_STORED_AS = "<f2"


def _of_pair(pair: StationPair, window_s: int) -> list[sa.ColumnElement[bool]]:
    own = audit_correlation.c
    return [own.window_s == window_s, *(own[n] == v for n, v in zip(_PAIR, pair, strict=True))]


def _within(column: sa.ColumnElement[Any], span: Span) -> sa.ColumnElement[bool]:
    return (column >= span.lower) & (column < span.upper)


def _window(start: datetime, window_s: int) -> Span:
    return Span(start, start + timedelta(seconds=window_s))


def save_correlations(
    connection: sa.Connection, pair: StationPair, window_s: int, span: Span, new: Correlations
) -> None:
    """In place of those that start within `span`. A window that is redone stays a reference."""
    own = audit_correlation.c
    old = (*_of_pair(pair, window_s), _within(own.start_time, span))
    chosen = set(connection.scalars(sa.select(own.start_time).where(*old, own.is_reference)))
    connection.execute(audit_correlation.delete().where(*old))
    values = (
        {
            **dict(zip(_PAIR, pair, strict=True)),
            "window_s": window_s,
            "start_time": window.lower,
            "is_reference": window.lower in chosen,
            "samples": samples.astype(_STORED_AS).tobytes(),
        }
        for window, samples in new.items()
    )
    rows.insert_as_they_are(connection, audit_correlation, values)


def choose_reference(
    connection: sa.Connection, pair: StationPair, window_s: int, windows: Collection[Span]
) -> None:
    starts = [window.lower for window in windows]
    chosen = audit_correlation.c.start_time.between(min(starts), max(starts))
    update = audit_correlation.update().where(*_of_pair(pair, window_s))
    connection.execute(update.values(is_reference=chosen))


def load_correlations(
    connection: sa.Connection,
    pair: StationPair,
    window_s: int,
    span: Span,
    only_reference: bool = False,
    limit: int | None = None,
) -> Correlations:
    """Those that start within `span`, earliest first."""
    own = audit_correlation.c
    query = sa.select(own.start_time, own.samples).where(
        *_of_pair(pair, window_s), _within(own.start_time, span)
    )
    query = query.where(own.is_reference) if only_reference else query
    return {
        _window(start, window_s): np.frombuffer(samples, _STORED_AS)
        for start, samples in connection.execute(query.order_by(own.start_time).limit(limit))
    }


def pairs_of(connection: sa.Connection, station: str, window_s: int) -> list[StationPair]:
    own = audit_correlation.c
    query = sa.select(*(own[name] for name in _PAIR)).distinct()
    has = (own.first_station == station) | (own.second_station == station)
    return list(
        map(StationPair._make, connection.execute(query.where(own.window_s == window_s, has)))
    )


def save_clocks(
    connection: sa.Connection,
    window_s: int,
    span: Span,
    histories: Mapping[str, Mapping[Span, ClockReading]],
) -> None:
    """In place of these stations' offsets that start within `span`."""
    own = audit_clock.c
    for batch in rows.batches(histories):
        old = own.window_s == window_s, own.station.in_(batch), _within(own.start_time, span)
        connection.execute(audit_clock.delete().where(*old))
    values = (
        {"window_s": window_s, "station": name, "start_time": window.lower, **reading._asdict()}
        for name, history in histories.items()
        for window, reading in history.items()
    )
    rows.insert_as_they_are(connection, audit_clock, values)


def load_clocks(
    connection: sa.Connection, window_s: int, stations: Iterable[str]
) -> dict[str, dict[Span, ClockReading]]:
    """Each station's whole history, in order of time."""
    own, found = audit_clock.c, defaultdict[str, dict[Span, ClockReading]](dict)
    query = sa.select(audit_clock).where(own.window_s == window_s).order_by(own.start_time)
    for row in rows.where_in(connection, query, own.station, stations):
        reading = ClockReading(row.offset_s, row.uncertainty_s, row.pairs)
        found[row.station][_window(row.start_time, window_s)] = reading
    return found
