"""The recorded facts as the rules of composition read them."""

from collections.abc import Collection, Hashable, Sequence
from typing import Protocol

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.equipment.facts import (
    BenchCalibration,
    ChannelFacts,
    DataSheet,
    EquipmentRole,
)
from metrology.equipment.identity import Identities, InstrumentKey
from metrology.equipment.timeline import Deployment, Timeline
from metrology.inventory.epochs import Equipment, StationEpoch


class FactSource(Protocol):
    """Facts on demand, because an instrument's history can lead to any station."""

    identities: Identities

    def of_channel(self, channel: ChannelId) -> ChannelFacts: ...

    def channels_with(self, instrument: InstrumentKey) -> Collection[ChannelId]:
        """The channels on which something may have been said of the instrument."""

    def places_of(self, instrument: InstrumentKey) -> Sequence[tuple[ChannelId, Span]]:
        """Wherever it has ever been."""

    def sheets_of(self, instrument: InstrumentKey) -> Sequence[DataSheet]:
        """Those that name the instrument itself, and no channel."""

    def bench_of(self, instrument: InstrumentKey) -> Sequence[BenchCalibration]: ...

    def model_sheets(self, role: EquipmentRole, model: str) -> Sequence[DataSheet]: ...

    def first_spelling(self, role: EquipmentRole, equipment: Equipment) -> Equipment | None:
        """How the same instrument was written when it was first recorded."""

    def station_of(self, channel: ChannelId) -> Sequence[StationEpoch]: ...


class Timelines:
    """The timelines of one state of the registry, each worked out once."""

    def __init__(self, source: FactSource) -> None:
        self.source = source
        self._of: dict[ChannelId, Timeline] = {}
        self._channels: dict[Hashable, Collection[ChannelId]] = {}
        self._deployments: dict[Hashable, list[Deployment]] = {}

    def of(self, channel: ChannelId) -> Timeline:
        if channel not in self._of:
            self._of[channel] = Timeline(channel, self.source.of_channel, self.source.identities)
        return self._of[channel]

    def everywhere(self, deployment: Deployment) -> list[Deployment]:
        """All the deployments of the same instrument, this one included."""
        owner, here = deployment.owner, deployment.channel
        if isinstance(owner, InstrumentKey) and owner not in self._channels:
            self._channels[owner] = self.source.channels_with(owner)
        key = owner if here in self._channels.get(owner, ()) else (owner, here)
        if key not in self._deployments:
            if isinstance(owner, InstrumentKey):
                channels = {here, *self._channels[owner]}
            else:
                wired = {item.component for item in self.of(here).facts.connections}
                letters = "ZNE12" if any(wired) else ""
                channels = {here, *(here._replace(channel=here.channel[:2] + c) for c in letters)}
            self._deployments[key] = [
                item
                for channel in sorted(channels)
                for item in self.of(channel).deployments[deployment.role]
                if item.owner == owner
            ]
        return self._deployments[key]


def may_be_one(one: Deployment | None, other: Deployment) -> bool:
    """Whether what is known of a serial in one place can be trusted in another.

    Files sometimes have one serial at two stations at once. One station under two network codes
    is no such clash.
    """
    return one is None or one.channel.station == other.channel.station or not one.overlaps(other)
