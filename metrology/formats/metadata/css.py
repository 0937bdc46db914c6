"""Writing the CSS 3.0 tables that Geotool reads, with their response files.

CSS has no network or location in its keys, but its rows have dates. So a code is written bare for
as long as it has one meaning. Where two locations have a channel at once, the location joins its
code, as in BHZ_00. Where two networks have a station code at once, the first keeps it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import reduce

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.time import Span
from metrology.formats.metadata.channel_files import require_plain_codes
from metrology.formats.metadata.css_response import CssResponse, css_response
from metrology.formats.metadata.fidelity import altered, left_out
from metrology.formats.metadata.fields import ascii_line
from metrology.inventory.epochs import ChannelEpoch, Inventory, StationEpoch
from metrology.inventory.nesting import group_by, parent_of, with_implied_parents

_Row = list[str | float | None]

#: Each column's Fortran format, in order. The last one, lddate, is left unknown.
_LAYOUTS = {
    "affiliation": "a8 a6",
    "site": "a6 i8 i8 f9.4 f9.4 f9.4 a50 a4 a6 f9.4 f9.4",
    "sitechan": "a6 a8 i8 i8 i8 a4 f9.4 f6.1 f6.1 a50",
    "sensor": "a6 a8 f17.5 f17.5 i8 i8 i8 f16.6 f16.6 f6.2 a1",
    "instrument": "i8 a50 a6 a1 a1 f11.7 f16.6 f16.6 a64 a32 a6",
}
_RESPONSE_FOLDER = "responses"
_OPEN_TIME = 9999999999.999
_UNKNOWN_POSITION = -999.0
_BANDS = {"B": "b", "H": "b", "C": "b", "F": "b", "S": "s", "E": "s", "D": "s", "G": "s"}
_BANDS |= {"M": "m", "L": "l", "V": "v", "U": "v"}
#: About 100 m, within which a channel counts as standing at its station.
_SAME_SITE_DEG = 0.001


@dataclass
class _CssTables:
    findings: list[Finding]
    rows: dict[str, list[_Row]] = field(default_factory=lambda: {name: [] for name in _LAYOUTS})
    instruments: dict[tuple[object, ...], int] = field(default_factory=dict)
    response_names: dict[str, str] = field(default_factory=dict)


def write_css(inventory: Inventory) -> list[Blob]:
    """global.site and its four companions, and the files of the folder `responses`."""
    database = _CssTables(inventory.findings)
    whole = with_implied_parents(inventory)
    channels = group_by(whole.channels, lambda channel: channel.id.station)
    for code, stations in sorted(group_by(whole.stations, lambda station: station.code).items()):
        kept = _nameable(database, channels.get(code, []))
        _add_station(database, stations, kept)
        sites = group_by(stations, lambda station: station.network)
        for name, epochs in sorted(_by_css_code(kept).items()):
            previous = None
            for channel in sorted(epochs, key=lambda epoch: epoch.span.lower):
                try:
                    previous = _add_sitechan(database, name, channel, previous)
                    _note_offset(
                        database, channel, parent_of(channel.span, sites[channel.id.network])
                    )
                    _add_sensor(database, channel, previous)
                except InputError as error:
                    database.findings.append(left_out(channel, "CSS", error))
    files = [
        Blob(f"global.{table}", "".join(css_line(_LAYOUTS[table], row) for row in rows).encode())
        for table, rows in database.rows.items()
    ]
    named = database.response_names.items()
    return files + [Blob(f"{_RESPONSE_FOLDER}/{name}", text.encode()) for text, name in named]


def _require_station_codes(network: str, station: str) -> None:
    if not (station.isascii() and station.replace("-", "").replace("_", "").isalnum()):
        raise InputError("its station code holds more than Latin letters, digits and dashes")
    if len(station) > 6 or len(network) > 8:
        raise InputError("a station code has 6 characters at most, and a network's 8")


def _nameable(database: _CssTables, channels: list[ChannelEpoch]) -> list[ChannelEpoch]:
    """Of one station code's channel epochs, those that CSS can name and tell apart."""
    kept: list[ChannelEpoch] = []
    for network, own in sorted(group_by(channels, lambda channel: channel.id.network).items()):
        others = list(kept)
        for channel in own:
            try:
                require_plain_codes(channel.id)
                _require_station_codes(network, channel.id.station)
                if rival := next((c for c in others if c.span.overlaps(channel.span)), None):
                    raise InputError(
                        f"network {rival.id.network} has a station of the same code at that time"
                    )
                kept.append(channel)
            except InputError as error:
                database.findings.append(left_out(channel, "CSS", error))
    return kept


def _by_css_code(channels: list[ChannelEpoch]) -> dict[str, list[ChannelEpoch]]:
    """Geotool looks for a SAC or SEED trace's channel by its bare code."""
    alike = group_by(channels, lambda channel: channel.id.channel)

    def code(channel: ChannelEpoch) -> str:
        _, _, location, bare = channel.id
        shared = any(
            c.id.location != location and c.span.overlaps(channel.span) for c in alike[bare]
        )
        return f"{bare}_{location}" if shared and location else bare

    return group_by(channels, code)


def css_day(time: datetime | None) -> int:
    return time.year * 1000 + time.timetuple().tm_yday if time else -1


def _days(span: Span) -> tuple[int, int]:
    """The first and the last day; CSS includes both."""
    last = span.end and (span.end if span.is_empty else span.end - timedelta(microseconds=1))
    return css_day(span.start), css_day(last)


def _add_station(
    database: _CssTables, stations: list[StationEpoch], channels: list[ChannelEpoch]
) -> None:
    """The site rows of one station code, from every network that has had it."""
    recorded = group_by(channels, lambda channel: channel.id.network)
    networks = group_by(stations, lambda station: station.network)
    epochs: list[StationEpoch] = []
    for network in sorted(recorded) or sorted(networks)[:1]:
        try:
            _require_station_codes(network, stations[0].code)
        except InputError as error:
            database.findings.append(left_out(networks[network][0], "CSS", error))
            continue
        database.rows["affiliation"].append([network, stations[0].code])
        if len(recorded) < 2:
            epochs += networks[network]
            continue
        # Two networks' station epochs may overlap, so each keeps the time of its own channels.
        active = reduce(Span.hull, (channel.span for channel in recorded[network]))
        cut = ((station, station.span.intersection(active)) for station in networks[network])
        epochs += [replace(station, span=span) for station, span in cut if span]
    epochs.sort(key=lambda epoch: epoch.span.lower)
    # The first day is part of the key, so of several epochs that share it the last one stands.
    for epoch in {css_day(epoch.span.start): epoch for epoch in epochs}.values():
        elevation_km = None if epoch.elevation_m is None else epoch.elevation_m / 1000
        position = [
            _UNKNOWN_POSITION if value is None else value
            for value in (epoch.latitude, epoch.longitude, elevation_km)
        ]
        database.rows["site"].append(
            [epoch.code, *_days(epoch.span), *position, epoch.site, "ss", epoch.code, 0.0, 0.0]
        )


def _add_sitechan(
    database: _CssTables, code: str, channel: ChannelEpoch, previous: _Row | None
) -> _Row:
    if len(code) > 8:
        raise InputError(f"its channel and location, {code}, are longer than 8 characters")
    dip, depth_m = channel.dip_deg, channel.depth_m
    vertical = dip is not None and abs(dip) == 90
    geometry: _Row = [
        None if depth_m is None else depth_m / 1000,
        None if vertical else channel.azimuth_deg,
        None if dip is None else dip + 90,
    ]
    first, last = _days(channel.span)
    rows = database.rows["sitechan"]
    if previous and previous[2] == first:
        if previous[6:9] != geometry:
            message = "CSS holds one orientation and depth a day, so this one replaces the earlier"
            database.findings.append(altered(channel, message, "use StationXML for that day"))
        previous[4], previous[6:9] = last, geometry
        return previous
    description = channel.description or (channel.sensor.name if channel.sensor else None)
    rows.append([channel.id.station, code, first, len(rows) + 1, last, "n", *geometry, description])
    return rows[-1]


def _note_offset(database: _CssTables, channel: ChannelEpoch, site: StationEpoch | None) -> None:
    pairs = ((channel.latitude, site.latitude), (channel.longitude, site.longitude)) if site else ()
    if any(a is not None and b is not None and abs(a - b) > _SAME_SITE_DEG for a, b in pairs):
        message = "CSS puts a channel at its station, and this one stands apart"
        database.findings.append(altered(channel, message, "give it a station code of its own"))


def _add_sensor(database: _CssTables, channel: ChannelEpoch, sitechan: _Row) -> None:
    response = css_response(channel, database.findings)
    start, end = channel.span.start, channel.span.end
    # CSS includes the end, and the instant of a swap belongs to the new instrument.
    times = (
        start.timestamp() if start else -_OPEN_TIME,
        end.timestamp() - 1e-5 if end else _OPEN_TIME,
    )
    keys = (_instrument_id(database, channel, response), sitechan[3], css_day(start))
    database.rows["sensor"].append([*sitechan[:2], *times, *keys, 1.0, response.calper_s, 0.0, "y"])


def _instrument_id(database: _CssTables, channel: ChannelEpoch, response: CssResponse) -> int:
    sensor, logger = (device.name if device else "" for device in (channel.sensor, channel.logger))
    name, band = " + ".join(filter(None, (sensor, logger))), _BANDS.get(channel.id.channel[:1])
    key = (name, band, channel.sample_rate_hz, response)
    if key not in database.instruments:
        number = database.instruments[key] = len(database.instruments) + 1
        place: _Row = [None, None]
        if response.text:
            fresh = f"{channel.id.station}.{channel.id.channel}.{number}.{response.kind}"
            place = [_RESPONSE_FOLDER, database.response_names.setdefault(response.text, fresh)]
        model = "".join(filter(str.isalnum, (channel.sensor and channel.sensor.model) or ""))
        size = (channel.sample_rate_hz, response.calib, response.calper_s)
        row: _Row = [number, name, model, band, "d", *size, *place, response.kind]
        database.rows["instrument"].append(row)
    return database.instruments[key]


def css_line(layout: str, row: Sequence[str | float | None]) -> str:
    """A table's row in the Fortran formats of `layout`, with an unknown lddate at its end."""
    layouts = [*layout.split(), "a17"]
    return " ".join(map(_column, layouts, [*row, None])) + "\n"


def _column(layout: str, value: str | float | None) -> str:
    """CSS's unknown is "-" for a text and -1 for a number."""
    width, _, decimals = layout[1:].partition(".")
    size = int(width)
    if layout[0] == "a":
        # Some readers split a row at its spaces, so the IMS tables have none within a text.
        return (ascii_line(str(value or "")).replace(" ", "_") or "-")[:size].ljust(size)
    number = -1.0 if value is None else float(value)
    texts = [f"{number:.{places}f}" for places in range(int(decimals or 0), -1, -1)]
    # Six decimals would leave a calib of 0.000123 three digits; the IMS tables use an exponent.
    if size > 10 and size != 17 and not math.isclose(float(texts[0]), number, rel_tol=1e-7):
        texts = []
    texts += [f"{number:.{places}e}" for places in range(size - 7, -1, -1)]
    return next((text for text in texts if len(text) <= size), "-1").rjust(size)
