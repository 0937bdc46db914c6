"""Joining kept elements into a StationXML 1.2 document."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from metrology.core.time import format_time, now
from metrology.core.version import __version__
from metrology.formats.metadata.fields import UNKNOWN_START
from metrology.formats.metadata.stationxml import render
from metrology.formats.metadata.stationxml.elements import (
    NAMESPACE,
    SLOT,
    add,
    add_slot,
    from_text,
    tag,
    to_text,
)
from metrology.inventory.epochs import ChannelEpoch, Inventory, StationEpoch
from metrology.inventory.nesting import nest, with_implied_parents

_SELECTED_COUNT = re.compile(r"(<(?:[\w.-]+:)?SelectedNumber(?:Stations|Channels)>)[^<]*")
_TOTAL_CHANNELS = re.compile(r"<(?:[\w.-]+:)?TotalNumberChannels>\s*(\d{1,18})\s*<")
_TOTAL_STATIONS = re.compile(r"(<(?:[\w.-]+:)?TotalNumberStations>)\s*(\d{1,18})\s*(?=<)")
_CHUNK_CHARACTERS = 1 << 18
_OWN_HEADER = '<FDSNStationXML schemaVersion="1.2"><Source>metrology</Source></FDSNStationXML>'


class Branch(NamedTuple):
    """A kept element and what goes in its slot. The children may be produced lazily."""

    xml: str
    children: Iterable["Branch"] = ()
    #: A response's stages. They are most of a document and have no slots, so they go in as text.
    stages: Sequence[str] = ()


def with_selected_count(xml: str, count: int) -> str:
    """A network or station whose SelectedNumber element, if it has one, says `count`."""
    return _SELECTED_COUNT.sub(rf"\g<1>{count}", xml, count=1)


def with_start(channel_xml: str) -> str:
    """A channel that has no startDate, with a stand-in for it."""
    name, _, rest = channel_xml.partition(" ")
    return f'{name} startDate="{format_time(UNKNOWN_START)}" {rest}'


def stated_channel_total(station: StationEpoch) -> int:
    """A station's TotalNumberChannels; 0 if it has none."""
    return int(found[1]) if (found := _TOTAL_CHANNELS.search(station.xml)) else 0


def stated_total(network_xml: str) -> int | None:
    """A network's TotalNumberStations, if it has one."""
    found = _TOTAL_STATIONS.search(network_xml)
    return int(found[2]) if found else None


def with_total(network_xml: str, total: int) -> str:
    """A network whose TotalNumberStations element, if it has one, says `total`."""
    return _TOTAL_STATIONS.sub(rf"\g<1>{total}", network_xml, count=1)


def write_document(
    headers: Iterable[str], networks: Iterable[Branch], created: datetime
) -> Iterator[bytes]:
    """`headers` are the roots of the documents that the networks came in."""
    pieces = ['<?xml version="1.0" encoding="UTF-8"?>']
    size = 0
    for piece in _pieces(Branch(_root(headers, created), networks), 0):
        pieces.append(piece)
        size += len(piece)
        if size > _CHUNK_CHARACTERS:
            yield "".join(pieces).encode()
            pieces, size = [], 0
    yield "".join([*pieces, "\n"]).encode()


def write_stationxml(inventory: Inventory) -> Iterator[bytes]:
    whole = with_implied_parents(inventory)
    networks = (
        Branch(
            render.rendered_network(network).xml,
            [
                Branch(render.rendered_station(station).xml, map(_channel_branch, channels))
                for station, channels in stations
            ],
        )
        for network, stations in nest(whole.networks, whole.stations, whole.channels)
    )
    return write_document([network.header for network in whole.networks], networks, now())


def _channel_branch(channel: ChannelEpoch) -> Branch:
    channel = render.rendered_channel(channel)
    if channel.response is None:
        return Branch(channel.xml)
    stages = [stage.xml for stage in channel.response.stages]
    return Branch(channel.xml, [Branch(channel.response.xml, stages=stages)])


def _pieces(branch: Branch, depth: int) -> Iterator[str]:
    head, _, tail = branch.xml.partition(SLOT)
    yield "\n" + "  " * depth + head.rstrip()
    if branch.stages:
        indent = "\n" + "  " * (depth + 1)
        yield indent
        yield indent.join(branch.stages)
    for child in branch.children:
        yield from _pieces(child, depth + 1)
    yield tail


def _root(headers: Iterable[str], created: datetime) -> str:
    """Source, Sender and foreign content are a document's own, so several cannot share a root."""
    distinct = set(headers)
    root = from_text((distinct.pop() if len(distinct) == 1 else "") or _OWN_HEADER)
    own = (tag("Source"), tag("Sender"))
    foreign = [child for child in root if child.tag not in own]
    add(root, "Module", f"seismic-metrology {__version__}")
    add(root, "Created", format_time(created))
    add_slot(root)
    root.extend(foreign)
    name, _, rest = to_text(root).partition(" ")
    declared = ' xmlns="' in f" {rest}".partition(">")[0]
    return f"{name} {rest}" if declared else f'{name} xmlns="{NAMESPACE}" {rest}'
