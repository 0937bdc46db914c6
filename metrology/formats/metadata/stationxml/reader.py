"""Streaming a StationXML document into records."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

from lxml import etree

from metrology.core import limits
from metrology.core.errors import InputError, LimitError
from metrology.core.findings import Finding
from metrology.core.refusals import Refusals, each
from metrology.formats import xml
from metrology.formats.files import chunks
from metrology.formats.metadata.stationxml import upgrade
from metrology.formats.metadata.stationxml.elements import add_slot, local_name, tag, to_text
from metrology.formats.metadata.stationxml.parse_epochs import (
    code_of,
    parse_channel,
    parse_network,
    parse_station,
    take_station_dates,
)
from metrology.formats.metadata.stationxml.parse_response import parse_response, parse_stage
from metrology.formats.metadata.stationxml.repeats import Repeats
from metrology.formats.xml import Element
from metrology.inventory.epochs import Inventory
from metrology.response.model import Response
from metrology.response.stage import Stage

_PARENTS = {"Channel": "Station", "Station": "Network", "Network": "FDSNStationXML"}
_ABOUT_THE_FILE = ("Module", "ModuleURI", "Created")


def is_stationxml(head: bytes) -> bool:
    return xml.root_name(head) == "FDSNStationXML"


def read_stationxml(stream: IO[bytes], name: str, refusals: Refusals | None = None) -> Inventory:
    """Everything in the document, faults included; only what cannot be held is refused.

    Given `refusals`, an epoch that cannot be held is noted there, and the rest is returned.
    """
    if refusals is None:
        with Refusals() as own:
            return read_stationxml(stream, name, own)

    def source() -> Iterator[bytes]:
        return xml.safe_chunks(chunks(stream, name, limits.STREAMED_BYTES), name)

    repeats = Repeats()
    inventory = _read(repeats.stubbed(source()), _DocumentReader(name, repeats, refusals), name)
    if repeats.unredeemed:
        return _read(source(), _DocumentReader(name, Repeats(), refusals), name)
    return inventory


def _read(source: Iterable[bytes], reader: "_DocumentReader", name: str) -> Inventory:
    parser = etree.XMLPullParser(tag=[tag(node) for node in _PARENTS], **xml.PARSER_OPTIONS)
    pending_bytes = 0
    try:
        for chunk in source:
            parser.feed(chunk)
            pending_bytes += len(chunk)
            for _, element in parser.read_events():
                if isinstance(element, Element) and reader.take(element):
                    pending_bytes = 0
            if pending_bytes > limits.XML_NODE_BYTES:
                raise LimitError(
                    f"{name} has a channel or station over the limit of "
                    f"{limits.XML_NODE_BYTES // limits.MEBIBYTE} MiB of XML"
                )
        root = parser.close()
    except etree.XMLSyntaxError as error:
        raise xml.syntax_error(error, name) from None
    return reader.finish(root)


class _DocumentReader:
    def __init__(self, name: str, repeats: Repeats, refusals: Refusals) -> None:
        self._refusals = refusals
        self._name = name
        self._repeats = repeats
        self._inventory = Inventory()
        self._undated = 0
        # Most stages repeat from channel to channel; each is parsed and held once.
        self._stages: dict[bytes | Element, Stage] = {}

    def take(self, element: Element) -> bool:
        """Turn a finished element into a record and free it. False if it is foreign content."""
        ancestors = list(element.iterancestors())
        names = [local_name(node) for node in (element, *ancestors)]
        if [_PARENTS.get(node) for node in names] != [*names[1:], None]:
            if all(node in _PARENTS or node == "FDSNStationXML" for node in names):
                raise self._refusal(element, f"a {names[0]} is not inside a {_PARENTS[names[0]]}")
            return False
        try:
            self._record(element, [code_of(node) for node in reversed(ancestors[:-1])])
        except InputError as error:
            for fault in error.faults:
                self._refusals.add(self._refusal(element, fault.message, fault.remedy))
        element.clear()
        ancestors[0].remove(element)
        return True

    def finish(self, root: Element) -> Inventory:
        if root.tag != tag("FDSNStationXML"):
            raise InputError(
                f"{self._name} is not StationXML: its root is {root.tag}, "
                f"not {tag('FDSNStationXML')}"
            )
        for name in _ABOUT_THE_FILE:
            for element in root.findall(tag(name)):
                root.remove(element)
        root.set("schemaVersion", "1.2")
        header = to_text(root)
        self._inventory.networks = [
            replace(network, header=header).as_written(network.xml)
            for network in self._inventory.networks
        ]
        if self._undated:
            message = (
                f"{self._name}: {self._undated} of its channel epochs have no start date, and "
                "take the dates of their station"
            )
            remedy = "give a channel its own dates if it did not run for all that time"
            self._inventory.findings.append(
                Finding("missing_start", "warning", "", message, remedy)
            )
        return self._inventory

    def _refusal(self, element: Element, reason: str, remedy: str = "") -> InputError:
        codes = [node.get("code") for node in (element, *element.iterancestors())]
        place = ".".join(filter(None, reversed(codes)))
        where = f"{self._name}, line {element.sourceline} ({place})"
        return InputError(reason, remedy or "mend it").at(where)

    def _record(self, element: Element, codes: list[str]) -> None:
        inventory = self._inventory
        match codes:
            case [network, station]:
                with Refusals() as own:
                    response = None
                    with own.noting():
                        response = self._response(element)
                    upgrade.upgrade_channel(element)
                    self._undated += take_station_dates(element)
                    channel = parse_channel(element, network, station, response)
                inventory.channels.append(channel.as_written(_kept(element)))
            case [network]:
                upgrade.upgrade_station(element)
                inventory.stations.append(
                    parse_station(element, network).as_written(_kept(element))
                )
            case _:
                inventory.networks.append(parse_network(element).as_written(_kept(element)))

    def _response(self, channel: Element) -> Response | None:
        found = channel.findall(tag("Response"))
        if not found:
            return None
        if len(found) > 1:
            raise InputError("the channel has two responses")
        element = found[0]
        stages = tuple(each(self._stage, element.findall(tag("Stage"))))
        response = parse_response(element, stages)
        add_slot(element)
        for foreign in [child for child in list(element)[:-1] if local_name(child).startswith("{")]:
            element.append(foreign)
        response.as_written(to_text(element))
        channel.remove(element)
        return response

    def _stage(self, element: Element) -> Stage:
        repeated = self._repeats.redeem(element)
        whole = element if repeated is None else repeated
        if (stage := self._stages.get(whole)) is None:
            key = etree.tostring(whole, with_tail=False)
            if (stage := self._stages.get(key)) is None:
                upgrade.upgrade_stage(whole)
                try:
                    stage = self._stages[key] = parse_stage(whole).as_written(to_text(whole))
                except InputError as error:
                    message = f"{error.message} (stage {whole.get('number')})"
                    raise InputError(message, error.remedy) from None
            if repeated is not None:
                self._stages[repeated] = stage
        # Emptied first, because lxml walks a whole subtree to detach it.
        element.clear()
        element.getparent().remove(element)  # type: ignore[union-attr]
        return stage


def _kept(element: Element) -> str:
    add_slot(element)
    return to_text(element)
