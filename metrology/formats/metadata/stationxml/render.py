"""Bringing a record's kept XML up to date with its fields."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from metrology.core.source_xml import WithSourceXml
from metrology.formats.metadata.stationxml import build_epochs, parse_epochs
from metrology.formats.metadata.stationxml.build_response import build_response, build_stage
from metrology.formats.metadata.stationxml.elements import from_text, to_text
from metrology.formats.metadata.stationxml.parse_response import parse_response, parse_stage
from metrology.formats.metadata.stationxml.patch import patch
from metrology.formats.metadata.stationxml.unknowns import mark_unknown
from metrology.formats.xml import Element
from metrology.inventory.epochs import ChannelEpoch, NetworkEpoch, StationEpoch
from metrology.response.model import Response
from metrology.response.stage import Stage

Record = TypeVar("Record", bound=WithSourceXml)


def rendered_network(network: NetworkEpoch) -> NetworkEpoch:
    return _rendered(network, build_epochs.build_network, parse_epochs.parse_network)


def rendered_station(station: StationEpoch) -> StationEpoch:
    def parse(element: Element) -> StationEpoch:
        return parse_epochs.parse_station(element, station.network)

    return _rendered(station, build_epochs.build_station, parse)


def rendered_channel(channel: ChannelEpoch) -> ChannelEpoch:
    """The channel, its response and its stages, all verbatim."""

    def parse(element: Element) -> ChannelEpoch:
        return parse_epochs.parse_channel(element, channel.id.network, channel.id.station)

    if (
        channel.response
        and (response := rendered_response(channel.response)) is not channel.response
    ):
        channel = replace(channel, response=response)
    return _rendered(channel, build_epochs.build_channel, parse)


def rendered_response(response: Response) -> Response:
    if not all(stage.verbatim for stage in response.stages):
        stages = tuple(_rendered(stage, build_stage, parse_stage) for stage in response.stages)
        response = replace(response, stages=stages)
    return _rendered(response, build_response, lambda kept: parse_response(kept, response.stages))


class Renderer:
    """`rendered_channel` for many channels, which renders the stages that they share only once."""

    def __init__(self) -> None:
        self._stages: dict[tuple[str, Stage], Stage] = {}
        self._is_bare: dict[str, bool] = {}
        self._responses: dict[int, tuple[Response, Response]] = {}

    def __call__(self, channel: ChannelEpoch, declared: ChannelEpoch | None) -> ChannelEpoch:
        """`declared` is the epoch that `channel` was made from, and whose XML it has."""
        if declared and declared.response is None and channel.xml == declared.xml:
            # Patching is slow, and needless where the XML says no more than the fields do.
            if declared.xml not in self._is_bare:
                self._is_bare[declared.xml] = (
                    rendered_channel(replace(declared, xml="")).xml == declared.xml
                )
            channel = replace(channel, xml="") if self._is_bare[declared.xml] else channel
        if (response := channel.response) and not response.verbatim:
            if id(response) not in self._responses:
                stages = tuple(map(self._stage, response.stages))
                # The original is kept too, so that its id is not used again.
                self._responses[id(response)] = (
                    response,
                    rendered_response(replace(response, stages=stages)),
                )
            channel = replace(channel, response=self._responses[id(response)][1])
        return rendered_channel(channel)

    def _stage(self, stage: Stage) -> Stage:
        if stage.verbatim:
            return stage
        if (key := (stage.xml, stage)) not in self._stages:
            self._stages[key] = _rendered(stage, build_stage, parse_stage)
        return self._stages[key]


def _rendered(
    record: Record, build: Callable[[Record], Element], parse: Callable[[Element], Record]
) -> Record:
    if record.verbatim:
        return record
    element = build(record)
    if record.xml:
        kept = from_text(record.xml)
        patch(kept, build(parse(kept)), element)
        element = kept
    if isinstance(record, StationEpoch | ChannelEpoch):
        mark_unknown(element, build_epochs.coordinates(record))
    return replace(record).as_written(to_text(element))
