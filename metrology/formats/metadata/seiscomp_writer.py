"""Writing SeisComP's inventory XML, in version 0.11 of its schema. ObsPy only reads it."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce

from lxml import etree

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.time import EARLIEST, Span
from metrology.formats.metadata import fidelity
from metrology.formats.metadata.fields import (
    CHANNEL_FLAGS,
    UNKNOWN_START,
)
from metrology.formats.metadata.seiscomp_chain import SeiscompChain, seiscomp_chain
from metrology.formats.metadata.seiscomp_elements import Fields, filter_element, new_element
from metrology.formats.xml import Element
from metrology.inventory.epochs import POSITION, ChannelEpoch, Equipment, Inventory, StationEpoch
from metrology.inventory.nesting import group_by, nest, with_implied_parents
from metrology.response import units
from metrology.response.model import Response

_NAME, _VERSION = "SeisComP XML", "0.11"
_NAMESPACE = f"http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/{_VERSION}"


@dataclass(frozen=True)
class _WrittenChain:
    """A chain, with the ids of its filters, and what must be said about it."""

    chain: SeiscompChain
    analogue: list[str]
    digital: list[str]
    difference: fidelity.ExportDifference | None
    problem: str


@dataclass
class _Document:
    """`shared` holds the sensors, loggers and filters that streams refer to, by their publicID."""

    findings: list[Finding]
    shared: dict[str, Element] = field(default_factory=dict)
    chains: dict[tuple[int, float], _WrittenChain] = field(default_factory=dict)

    def share(self, element: Element) -> str:
        """An id made from the content, so that exports can be merged and repeated."""
        kind, digest = str(element.tag), hashlib.sha256(etree.tostring(element)).hexdigest()[:20]
        public_id = f"{kind[0].upper()}{kind[1:]}/{digest}"
        element.attrib.update({"publicID": public_id, "name": digest})
        self.shared.setdefault(public_id, element)
        return public_id


def write_seiscomp(inventory: Inventory) -> list[Blob]:
    """One file. A stream whose stages cannot be written keeps its gain, and gets a finding."""
    whole, document, networks = with_implied_parents(inventory), _Document(inventory.findings), []
    for network, stations in nest(whole.networks, whole.stations, whole.channels):
        fields: Fields = {"description": network.description, "restricted": network.restricted}
        networks.append(_node("network", network.codes, network.span, fields))
        networks[-1].extend(_station(document, *pair) for pair in stations)
    root = etree.Element("seiscomp", xmlns=_NAMESPACE, version=_VERSION)
    shared = sorted(document.shared.values(), key=lambda element: str(element.tag))
    etree.SubElement(root, "Inventory").extend([*shared, *networks])
    content = etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)
    return [Blob("inventory.xml", content)]


def _node(
    name: str, codes: Sequence[str], span: Span, fields: Fields, **attributes: str | None
) -> Element:
    """A network, station, sensor location or stream."""
    start, end = (
        time and time.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"
        for time in (span.start or UNKNOWN_START, span.end)
    )
    public_id = f"{name[0].upper()}{name[1:]}/{'.'.join(codes)}/{start}"
    fields = {"start": start, "end": end, **fields}
    return new_element(name, fields, publicID=public_id, code=codes[-1], **attributes)


def _place(position: Iterable[float | None]) -> Fields:
    """ObsPy refuses the whole file for one station without a position."""
    values = (value or 0.0 for value in position)
    return dict(zip(("latitude", "longitude", "elevation"), values, strict=True))


def _station(document: _Document, station: StationEpoch, channels: list[ChannelEpoch]) -> Element:
    document.findings += fidelity.stand_ins(station, _NAME, POSITION)
    place = _place(getattr(station, name) for name in POSITION)
    fields = {"description": station.site, **place, "restricted": station.restricted}
    element = _node("station", station.codes, station.span, fields)
    for code, own in sorted(group_by(channels, lambda channel: channel.id.location).items()):
        for streams in _location_epochs(station, own):
            element.append(_location(document, station, code, streams))
    return element


def _position(channel: ChannelEpoch, station: StationEpoch) -> tuple[float | None, ...]:
    pairs = ((getattr(channel, name), getattr(station, name)) for name in POSITION)
    return tuple(inherited if own is None else own for own, inherited in pairs)


def _location_epochs(
    station: StationEpoch, channels: list[ChannelEpoch]
) -> list[list[ChannelEpoch]]:
    """One location code's channels, parted wherever all have ended and the next has moved."""
    groups: list[list[ChannelEpoch]] = []
    until = EARLIEST
    for channel in sorted(channels, key=lambda epoch: (epoch.span.lower, epoch.id)):
        stays = groups and _position(channel, station) == _position(groups[-1][-1], station)
        if not groups or (channel.span.lower >= until and not stays):
            groups.append([])
        groups[-1].append(channel)
        until = max(until, channel.span.upper)
    return groups


def _location(
    document: _Document, station: StationEpoch, code: str, streams: list[ChannelEpoch]
) -> Element:
    """SeisComP gives a code one position at a time. It is that of the latest, quickest channel."""
    main = max(streams, key=lambda epoch: (epoch.span.upper, epoch.sample_rate_hz or 0))
    span, shared = reduce(Span.hull, (epoch.span for epoch in streams)), _position(main, station)
    element = _node("sensorLocation", (*station.codes, code), span, _place(shared))
    for channel in streams:
        element.append(_stream(document, channel))
        if (own := _position(channel, station)) != shared:
            message = (
                f"SeisComP gives a location code one position at a time, so {own} is written as "
                f"{shared}, the position of {main.id}"
            )
            remedy = "give the channel a location code of its own"
            document.findings.append(fidelity.altered(channel, message, remedy))
    return element


def _stream(document: _Document, channel: ChannelEpoch) -> Element:
    response = channel.response
    rate_hz = abs(channel.sample_rate_hz or (response and response.output_rate_hz) or 0.0)
    # Both parts of the fraction are 32-bit integers in SeisComP.
    rate = Fraction(rate_hz).limit_denominator(max(10**9 // math.ceil(rate_hz or 1), 1))
    if (key := (id(response), float(rate))) not in document.chains:
        document.chains[key] = _written_chain(document, response or Response(), float(rate))
    written = document.chains[key]
    document.findings += fidelity.stand_ins(channel, _NAME, () if rate else ["sample_rate_hz"])
    if written.problem:
        document.findings.append(fidelity.altered(channel, written.problem, "use StationXML"))
    if written.difference:
        cause = "SeisComP works out each filter's rate from the channel's"
        document.findings.append(written.difference.finding(channel, cause))
    stated = written.chain.sensitivity
    fields: Fields = {
        "dataloggerSerialNumber": channel.logger and channel.logger.serial,
        "sensorSerialNumber": channel.sensor and channel.sensor.serial,
        "sampleRateNumerator": rate.numerator,
        "sampleRateDenominator": rate.denominator,
        "depth": channel.depth_m,
        "azimuth": channel.azimuth_deg,
        "dip": channel.dip_deg,
        "gain": stated and stated.value,
        "gainFrequency": stated and stated.frequency_hz,
        "gainUnit": written.chain.input_units,
        "flags": "".join(flag for flag, kind in CHANNEL_FLAGS.items() if kind in channel.types),
        "restricted": channel.restricted,
    }
    sensor = _sensor(document, channel.sensor, written)
    logger = _logger(document, channel.logger, written, rate)
    return _node("stream", channel.id, channel.span, fields, datalogger=logger, sensor=sensor)


def _written_chain(document: _Document, response: Response, rate_hz: float) -> _WrittenChain:
    problem, difference = "", None
    try:
        chain = seiscomp_chain(response, rate_hz)
        if chain.analogue:
            difference = fidelity.export_difference(response, chain.response().evaluate, rate_hz)
    except InputError as error:
        chain = seiscomp_chain(replace(response, stages=()), rate_hz)
        problem = fidelity.without_stages(error)
    if response.polynomial and not chain.analogue and not problem:
        problem = "SeisComP has no place for a polynomial of the whole channel, so it is left out"
    if chain.analogue and units.canonical(response.output_units) not in ("count", ""):
        problem = f"its response ends in {response.output_units}, which SeisComP takes for counts"
    analogue, digital = (
        [document.share(filter_element(stage)) for stage in stages]
        for stages in (chain.analogue, chain.digital)
    )
    return _WrittenChain(chain, analogue, digital, difference, problem)


def _sensor(document: _Document, device: Equipment | None, written: _WrittenChain) -> str | None:
    if not (device or written.analogue or written.chain.input_units):
        return None
    names = ("description", "model", "manufacturer", "type")
    fields = {name: getattr(device, name, None) for name in names}
    fields["unit"] = written.chain.input_units
    return document.share(
        new_element("sensor", fields, response=next(iter(written.analogue), None))
    )


def _logger(
    document: _Document, device: Equipment | None, written: _WrittenChain, rate: Fraction
) -> str | None:
    if not (device or written.analogue):
        return None
    fields: Fields = {
        "description": device and (device.description or (None if device.model else device.type)),
        "digitizerModel": device and device.model,
        "digitizerManufacturer": device and device.manufacturer,
        "gain": written.chain.logger_gain if written.analogue else None,
    }
    element = new_element("datalogger", fields)
    chains: Fields = {
        "analogueFilterChain": written.analogue[1:],
        "digitalFilterChain": written.digital,
    }
    samples, seconds = map(str, rate.as_integer_ratio())
    element.append(
        new_element(
            "decimation", chains, sampleRateNumerator=samples, sampleRateDenominator=seconds
        )
    )
    return document.share(element)
