"""Reading SeisComP's inventory XML, in any version of its schema.

ObsPy's reader is not used because it loses data: it drops serial numbers and calibrations, rounds
IIR filters, puts unknown sites at 0° 0°, and calls restricted whatever is not marked open.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.refusals import Refusals, each
from metrology.core.time import Span
from metrology.formats.metadata.fields import (
    CHANNEL_FLAGS,
    read_channel_id,
    read_code,
    read_count,
    read_number,
    read_time,
)
from metrology.formats.metadata.resp import DOMAINS, FIR_KINDS
from metrology.formats.xml import Element, parse_xml, root_name
from metrology.inventory.epochs import (
    ChannelEpoch,
    Equipment,
    Inventory,
    NetworkEpoch,
    StationEpoch,
)
from metrology.response.filters import (
    Coefficients,
    Filter,
    PolesZeros,
    Polynomial,
    ResponseList,
)
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Decimation, Stage

Choice = TypeVar("Choice")

#: What SeisComP's converters write when they know no serial.
_NO_SERIAL = ("xxxx", "yyyy")


@dataclass(frozen=True)
class _SeiscompElement:
    element: Element
    file: str

    @property
    def where(self) -> str:
        return f"{self.file}, line {self.element.sourceline}"

    def attribute(self, name: str) -> str:
        return self.element.get(name) or ""

    def children(self, name: str) -> list["_SeiscompElement"]:
        return [_SeiscompElement(child, self.file) for child in self.element.iterfind("{*}" + name)]

    def text(self, name: str) -> str | None:
        return (self.element.findtext("{*}" + name) or "").strip() or None

    def number(self, name: str) -> float | None:
        text = self.text(name)
        return read_number(text, f"{self.where}, {name}") if text else None

    def numbers(self, name: str, count_name: str, width: int = 1) -> tuple[float, ...]:
        words = re.findall(r"[^\s(),]+", self.text(name) or "")
        count = self.number(count_name)
        if len(words) % width or count not in (None, len(words) // width):
            raise InputError(
                f"{self.where}: {name} does not fit {count_name}", "correct one of them"
            )
        return tuple(read_number(word, f"{self.where}, {name}") for word in words)

    def choice(self, name: str, choices: dict[str, Choice]) -> Choice:
        letter = self.text(name) or "A"
        if letter not in choices:
            raise InputError(
                f"{self.where}: {name} {letter[:20]!r} is unknown", f"use {' or '.join(choices)}"
            )
        return choices[letter]

    @property
    def span(self) -> Span:
        return Span(*(read_time(self.text(edge) or "", self.where) for edge in ("start", "end")))

    @property
    def restricted(self) -> bool:
        return self.text("restricted") in ("true", "1")

    @property
    def position(self) -> tuple[float | None, float | None, float | None]:
        return self.number("latitude"), self.number("longitude"), self.number("elevation")


def is_seiscomp(head: bytes) -> bool:
    return root_name(head) == "seiscomp"


def read_seiscomp(blob: Blob) -> Inventory:
    sections = _SeiscompElement(parse_xml(blob), blob.name).children("Inventory")
    if not sections:
        raise InputError(f"{blob.name} has no Inventory", "make one with scxmldump -I")
    inventory = Inventory()
    with Refusals() as refusals:
        for section in sections:
            library = _Library(section, inventory.findings)
            for node in section.children("network"):
                code = read_code(node.attribute("code"), "network", node.where)
                network = NetworkEpoch(code, node.span, node.text("description"), node.restricted)
                inventory.networks.append(network)
                for station in node.children("station"):
                    with refusals.noting():
                        _add_station(inventory, code, station, library)
    return inventory


def _add_station(
    inventory: Inventory, network: str, node: _SeiscompElement, library: "_Library"
) -> None:
    code = read_code(node.attribute("code"), "station", node.where)
    site = node.text("description") or node.text("place")
    station = StationEpoch(network, code, node.span, *node.position, site, node.restricted)
    inventory.stations.append(station)

    def channel(place: _SeiscompElement, stream: _SeiscompElement) -> ChannelEpoch:
        # A sensor location without a position of its own stands at its station.
        latitude, longitude, elevation_m = (
            inherited if own is None else own
            for own, inherited in zip(place.position, node.position, strict=True)
        )
        codes = [network, code, place.attribute("code"), stream.attribute("code")]
        samples, seconds = map(stream.number, ("sampleRateNumerator", "sampleRateDenominator"))
        bare = ChannelEpoch(
            *(read_channel_id(codes, stream.where), stream.span),
            *(latitude, longitude, elevation_m, stream.number("depth")),
            *_orientation(stream),
            sample_rate_hz=None if samples is None else samples / (seconds or 1),
            types=tuple(
                CHANNEL_FLAGS[flag] for flag in stream.text("flags") or "" if flag in CHANNEL_FLAGS
            ),
            restricted=stream.restricted,
        )
        return library.equipped(bare, stream)

    streams = ((p, s) for p in node.children("sensorLocation") for s in p.children("stream"))
    inventory.channels += each(lambda pair: channel(*pair), streams)


def _orientation(stream: _SeiscompElement) -> tuple[float | None, float | None]:
    """The same direction within StationXML's ranges, which SeisComP does not keep to."""
    azimuth, dip = stream.number("azimuth"), stream.number("dip")
    if dip is not None and abs(dip) > 90:
        dip = (dip + 90) % 360 - 90
        if dip > 90:
            azimuth, dip = None if azimuth is None else azimuth + 180, 180 - dip
    return None if azimuth is None else azimuth % 360, dip


class _Library:
    """The sensors, loggers and filters that streams refer to by their publicID."""

    def __init__(self, section: _SeiscompElement, findings: list[Finding]) -> None:
        self._nodes = {node.attribute("publicID"): node for node in section.children("*")}
        self._findings = findings
        self._filters: dict[str, Filter] = {}

    def equipped(self, channel: ChannelEpoch, stream: _SeiscompElement) -> ChannelEpoch:
        sensor, logger = (self._get(stream.attribute(role)) for role in ("sensor", "datalogger"))
        unit = stream.text("gainUnit") or (sensor.text("unit") if sensor else None)
        gain = stream.number("gain")
        sensitivity = Sensitivity(gain, stream.number("gainFrequency"), unit) if gain else None
        stages: list[Stage] = []
        try:
            if stream.attribute("sensor") and (sensor is None or sensor.attribute("response")):
                stages = self._stages(stream, channel, unit)
        except LookupError as error:
            message = f"{stream.where}: {error.args[0]} is not in the file, so no stage is kept"
            remedy = "dump the inventory again with its responses"
            self._findings.append(
                Finding("response_incomplete", "warning", channel.label, message, remedy)
            )
        numbered = tuple(replace(stage, number=n) for n, stage in enumerate(stages, start=1))
        return replace(
            channel,
            sensor=_equipment(sensor, ("",), stream.text("sensorSerialNumber")),
            logger=_equipment(
                logger, ("digitizer", "recorder"), stream.text("dataloggerSerialNumber")
            ),
            response=Response(numbered, sensitivity) if stages or sensitivity else None,
        )

    def _get(self, public_id: str) -> _SeiscompElement | None:
        return self._nodes.get(public_id) if public_id else None

    def _require(self, public_id: str, what: str) -> _SeiscompElement:
        if node := self._get(public_id):
            return node
        raise LookupError(f"the {what} {public_id!r}")

    def _stages(
        self, stream: _SeiscompElement, channel: ChannelEpoch, unit: str | None
    ) -> list[Stage]:
        sensor = self._require(stream.attribute("sensor"), "sensor")
        first = self._stage(sensor.attribute("response"), sensor.text("unit") or unit, "V")
        stages = [_calibrated(first, sensor, stream, "sensor")]
        if not stream.attribute("datalogger"):
            return stages
        logger = self._require(stream.attribute("datalogger"), "logger")
        analogue, digital = _chains(logger, channel.sample_rate_hz)
        stages += [self._stage(public_id, "V", "V") for public_id in analogue]
        # Only the last rate is stated; each earlier one follows from the decimation factors.
        rate_hz, filters = channel.sample_rate_hz, list[Stage]()
        for public_id in reversed(digital):
            stage = self._stage(public_id, "count", "count")
            if rate_hz:
                stage = replace(stage, decimation=_decimation(self._nodes[public_id], rate_hz))
                rate_hz = stage.rate_hz
            filters.insert(0, stage)
        decimation = Decimation(rate_hz) if rate_hz else None
        digitiser = Stage(0, Coefficients(), logger.number("gain"), 0.0, "V", "count", decimation)
        return [*stages, _calibrated(digitiser, logger, stream, "datalogger"), *filters]

    def _stage(self, public_id: str, input_units: str | None, output_units: str) -> Stage:
        node = self._require(public_id, "response")
        if public_id not in self._filters:
            read = _FILTERS.get(str(node.element.tag).rpartition("}")[2])
            if read is None:
                raise LookupError(f"a response named {public_id!r}")
            self._filters[public_id] = read(node)
        shape, frequency_hz = self._filters[public_id], node.number("gainFrequency") or 0.0
        return Stage(0, shape, node.number("gain"), frequency_hz, input_units, output_units)


def _chains(logger: _SeiscompElement, rate_hz: float | None) -> tuple[list[str], list[str]]:
    """The ids of the analogue and the digital filters that the logger uses at this rate."""
    options = logger.children("decimation")
    for option in options:
        samples, seconds = (
            read_number(option.attribute(f"sampleRate{part}"), option.where)
            for part in ("Numerator", "Denominator")
        )
        if samples / (seconds or 1) == rate_hz:
            analogue, digital = (option.text(f"{k}FilterChain") for k in ("analogue", "digital"))
            return (analogue or "").split(), (digital or "").split()
    if options:
        raise LookupError(f"the logger's filter chain for {rate_hz} Hz")
    return [], []


def _decimation(node: _SeiscompElement, output_rate_hz: float) -> Decimation:
    """SeisComP counts the delay and the correction in input samples."""
    factor = read_count(node.text("decimationFactor") or "1", node.where) or 1
    rate_hz = output_rate_hz * factor
    delay, correction = (node.number(name) or 0.0 for name in ("delay", "correction"))
    return Decimation(rate_hz, factor, 0, delay / rate_hz, correction / rate_hz)


def _calibrated(
    stage: Stage, device: _SeiscompElement, stream: _SeiscompElement, role: str
) -> Stage:
    """The stage with the gain measured for this serial and channel, if there is one."""
    wanted = (stream.text(f"{role}SerialNumber"), stream.text(f"{role}Channel"))
    for calibration in device.children("calibration"):
        unit = (calibration.attribute("serialNumber"), calibration.attribute("channel"))
        gain = calibration.number("gain")
        if unit == wanted and gain and calibration.span.contains(stream.span.lower):
            frequency_hz = calibration.number("gainFrequency") or stage.gain_frequency_hz
            return replace(stage, gain=gain, gain_frequency_hz=frequency_hz)
    return stage


def _equipment(
    node: _SeiscompElement | None, parts: tuple[str, ...], serial: str | None
) -> Equipment | None:
    serial = None if serial in _NO_SERIAL else serial
    if node is None:
        return Equipment(serial=serial) if serial else None

    def first(name: str) -> str | None:
        names = (part + name.capitalize() if part else name for part in parts)
        return next(filter(None, map(node.text, names)), None)

    description, kind = node.text("description"), node.text("type")
    return Equipment(first("manufacturer"), first("model"), serial, description, kind)


def _poles_zeros(node: _SeiscompElement) -> PolesZeros:
    def roots(name: str) -> tuple[complex, ...]:
        parts = node.numbers(name, f"numberOf{name.capitalize()}", 2)
        return tuple(map(complex, parts[::2], parts[1::2]))

    factor, frequency_hz = node.number("normalizationFactor"), node.number("normalizationFrequency")
    return PolesZeros(
        *(roots("poles"), roots("zeros"), 1.0 if factor is None else factor),
        *(frequency_hz or 0.0, node.choice("type", DOMAINS)),
    )


def _fir(node: _SeiscompElement) -> Filter:
    coefficients = node.numbers("coefficients", "numberOfCoefficients")
    return replace(node.choice("symmetry", FIR_KINDS), coefficients=coefficients)


def _iir(node: _SeiscompElement) -> Coefficients:
    numerator = node.numbers("numerators", "numberOfNumerators")
    denominator = node.numbers("denominators", "numberOfDenominators")
    return Coefficients(numerator, denominator, node.choice("type", DOMAINS))


def _response_list(node: _SeiscompElement) -> ResponseList:
    values = node.numbers("tuples", "numberOfTuples", 3)
    return ResponseList(values[::3], values[1::3], values[2::3])


def _polynomial(node: _SeiscompElement) -> Polynomial:
    lower, upper, error = (
        node.number(f"approximation{name}") or 0.0 for name in ("LowerBound", "UpperBound", "Error")
    )
    coefficients = node.numbers("coefficients", "numberOfCoefficients")
    return Polynomial(coefficients, approximation_bounds=(lower, upper), maximum_error=error)


_FILTERS: dict[str, Callable[[_SeiscompElement], Filter]] = {
    "responsePAZ": _poles_zeros,
    "responseFIR": _fir,
    "responseIIR": _iir,
    "responseFAP": _response_list,
    "responsePolynomial": _polynomial,
}
