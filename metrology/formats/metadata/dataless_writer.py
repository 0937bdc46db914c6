"""Writing a dataless SEED 2.4 volume.

ObsPy's writer is not used: it takes only its own parsed blockettes, cannot continue a long filter
in a second blockette, and rounds a recursive filter until it is another one.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.seed import ORIENTATIONS
from metrology.core.time import Span, now
from metrology.formats.metadata import fidelity
from metrology.formats.metadata.dataless_blockettes import (
    as_rounded,
    blockette,
    decimal,
    real,
    response_blockettes,
    whole,
)
from metrology.formats.metadata.explicit import explicit_response
from metrology.formats.metadata.fields import CHANNEL_FLAGS, UNKNOWN_START, ascii_line, seed_unit
from metrology.inventory.epochs import (
    GEOMETRY,
    POSITION,
    ChannelEpoch,
    Epoch,
    Inventory,
    NetworkEpoch,
    StationEpoch,
)
from metrology.inventory.nesting import nest, with_implied_parents
from metrology.response.model import Response

_NAME = "dataless SEED"
_RECORD_EXPONENT = 12
#: What is left of a record after its number, kind and continuation mark.
_BODY_BYTES = (1 << _RECORD_EXPONENT) - 8
_CODE_LENGTHS = {"network": 2, "station": 5, "location": 2, "channel": 3}
_MOST_CODES, _INDEX_ENTRIES = 999, 900
_OPEN_VOLUME = datetime(2599, 12, 31, tzinfo=UTC)
#: Every channel must name an encoding of its samples. miniSEED records state their own.
_DATA_FORMAT = blockette(30, "As stated in each data record~", "0001", "000", "00")


@dataclass(frozen=True)
class _WrittenResponse:
    blockettes: list[str]
    difference: fidelity.ExportDifference | None = None
    problem: str = ""


@dataclass
class _Volume:
    """`names` and `units` are the dictionaries, blockettes 33 and 34, as text and code."""

    findings: list[Finding]
    names: dict[str, int] = field(default_factory=dict)
    units: dict[tuple[str, str], int] = field(default_factory=dict)
    responses: dict[tuple[int, float | None], _WrittenResponse] = field(default_factory=dict)

    def name_code(self, text: str | None) -> str:
        """0 stands for no name, which is also what a name gets once the dictionary is full."""
        name = _text(text, 50)
        if name != "~" and len(self.names) < _MOST_CODES:
            self.names.setdefault(name, len(self.names) + 1)
        return whole(self.names.get(name, 0), 3)

    def unit_code(self, unit: str | None) -> str:
        return whole(self.units.setdefault(seed_unit(unit or "unknown"), len(self.units) + 1), 3)

    def dictionary(self) -> list[str]:
        return [
            _DATA_FORMAT,
            *(blockette(33, whole(code, 3), name) for name, code in self.names.items()),
            *(
                blockette(34, whole(code, 3), _text(name.replace(" ", "_"), 20), _text(words, 50))
                for (name, words), code in self.units.items()
            ),
        ]


def write_dataless(inventory: Inventory, created: datetime | None = None) -> list[Blob]:
    """One volume, or none if SEED can name no station. `created` is its time of writing."""
    nested, volume = with_implied_parents(inventory), _Volume(inventory.findings)
    stations: list[tuple[StationEpoch, list[str]]] = []
    for network, members in nest(nested.networks, nested.stations, nested.channels):
        for station, channels in members:
            try:
                stations.append(
                    (station, _records("S", _station(volume, network, station, channels)))
                )
            except InputError as error:
                lost: Sequence[Epoch] = channels or [station]
                volume.findings += [fidelity.left_out(e, _NAME, error) for e in lost]
    if not stations:
        return []
    dictionary, created = _records("A", volume.dictionary()), created or now()
    # The index holds record numbers, which depend on its own length but do not change it.
    first = len(_records("V", _index(stations, 1, created))) + len(dictionary) + 1
    records = [*_records("V", _index(stations, first, created)), *dictionary]
    records += [record for _, own in stations for record in own]
    text = "".join(whole(number, 6) + record for number, record in enumerate(records, start=1))
    return [Blob("dataless.seed", text.encode("ascii"))]


def _records(kind: str, blockettes: Iterable[str]) -> list[str]:
    """A blockette may run on into the next record, but its kind and length may not be split."""
    parts, used = [], 0
    for text in blockettes:
        left = -used % _BODY_BYTES
        parts.append(" " * left + text if left < 7 else text)
        used += len(parts[-1])
    body = "".join(parts)
    return [
        kind + ("*" if start else " ") + body[start : start + _BODY_BYTES].ljust(_BODY_BYTES)
        for start in range(0, used, _BODY_BYTES)
    ]


def _index(
    stations: Sequence[tuple[StationEpoch, list[str]]], first: int, created: datetime
) -> list[str]:
    entries = []
    for station, records in stations:
        entries.append(f"{station.code:5}{whole(first, 6)}")
        first += len(records)
    start = min(station.span.start or UNKNOWN_START for station, _ in stations)
    end = max(station.span.end or _OPEN_VOLUME for station, _ in stations)
    times = map(_time, (start, end, created))
    parts = (entries[at : at + _INDEX_ENTRIES] for at in range(0, len(entries), _INDEX_ENTRIES))
    return [
        blockette(10, "02.4", str(_RECORD_EXPONENT), *times, "metrology~", "dataless~"),
        *(blockette(11, whole(len(part), 3), *part) for part in parts),
    ]


def _station(
    volume: _Volume, network: NetworkEpoch, station: StationEpoch, channels: list[ChannelEpoch]
) -> list[str]:
    network_code, code = _code("network", network.code), _code("station", station.code)
    position, written = _position(station), []
    for channel in channels:
        try:
            written.append(_channel(volume, _with_implied_geometry(channel, station)))
        except InputError as error:
            volume.findings.append(fidelity.left_out(channel, _NAME, error))
    volume.findings += fidelity.stand_ins(station, _NAME, POSITION)
    head = blockette(
        *(50, code, position, whole(min(len(written), 9999), 4), "000"),
        *(_text(station.site or station.code, 60), volume.name_code(network.description)),
        *("3210", "10", _times(station.span), "N", network_code),
    )
    return [head, *(text for own in written for text in own)]


def _with_implied_geometry(channel: ChannelEpoch, station: StationEpoch) -> ChannelEpoch:
    """What is unknown is taken from the station's position, the channel's code and its stages."""
    implied = {name: getattr(station, name) for name in POSITION}
    implied |= zip(GEOMETRY[4:], ORIENTATIONS.get(channel.id.channel[2:], ()), strict=False)
    implied["sample_rate_hz"] = channel.response and channel.response.output_rate_hz
    return replace(channel, **{k: v for k, v in implied.items() if getattr(channel, k) is None})


def _channel(volume: _Volume, channel: ChannelEpoch) -> list[str]:
    sensor, response, rate_hz = channel.sensor, channel.response, channel.sample_rate_hz
    unit = response and response.input_units
    head = blockette(
        *(52, _code("location", channel.id.location), _code("channel", channel.id.channel), "0000"),
        volume.name_code((sensor.description or sensor.name) if sensor else None),
        _text(f"S/N {sensor.serial}" if sensor and sensor.identity else None, 30),
        *(volume.unit_code(unit) if unit else "000", "000", _position(channel)),
        decimal(channel.depth_m or 0.0, 5, 1, "-"),
        decimal((channel.azimuth_deg or 0.0) % 360, 5, 1, "-"),
        decimal(channel.dip_deg or 0.0, 5, 1),
        *("0001", "12", real(rate_hz or 0.0, 10, "-", precise=True), real(0, 10, "-"), "0000"),
        *(flag for flag, kind in CHANNEL_FLAGS.items() if kind in channel.types),
        *("~", _times(channel.span), "N"),
    )
    if (key := (id(response), rate_hz)) not in volume.responses:
        volume.responses[key] = _response(volume, response or Response(), rate_hz)
    written = volume.responses[key]
    volume.findings += fidelity.stand_ins(channel, _NAME, (*GEOMETRY, "sample_rate_hz"))
    if written.problem:
        volume.findings.append(fidelity.altered(channel, written.problem, "use StationXML"))
    if written.difference:
        volume.findings.append(written.difference.finding(channel, "SEED keeps few digits"))
    return [head, *written.blockettes]


def _response(volume: _Volume, served: Response, rate_hz: float | None) -> _WrittenResponse:
    try:
        response = explicit_response(served, rate_hz)
        blockettes = list(response_blockettes(response, volume.unit_code))
        difference = fidelity.export_difference(served, as_rounded(response).evaluate, rate_hz)
        return _WrittenResponse(blockettes, difference)
    except InputError as error:
        bare = explicit_response(replace(served, stages=()), rate_hz)
        blockettes = list(response_blockettes(bare, volume.unit_code))
        return _WrittenResponse(blockettes, problem=fidelity.without_stages(error))


def _code(kind: str, code: str) -> str:
    length = _CODE_LENGTHS[kind]
    if not re.fullmatch(rf"[A-Z0-9]{{0,{length}}}", code):
        raise InputError(f"its {kind} code must be at most {length} capital letters or digits")
    return code.ljust(length)


def _position(epoch: StationEpoch | ChannelEpoch) -> str:
    latitude, longitude, elevation_m = (getattr(epoch, name) or 0.0 for name in POSITION)
    return decimal(latitude, 10, 6) + decimal(longitude, 11, 6) + decimal(elevation_m, 7, 1)


def _text(text: str | None, longest: int) -> str:
    """A field of any length ends with a tilde."""
    return ascii_line(text).replace("~", "-")[:longest].rstrip() + "~"


def _time(time: datetime) -> str:
    return f"{time.year:04},{time:%j,%H:%M:%S}.{time.microsecond // 100:04}~"


def _times(span: Span) -> str:
    return _time(span.start or UNKNOWN_START) + (_time(span.end) if span.end else "~")
