"""What is known of a network, a station or a channel over one span. None is "not known"."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.source_xml import WithSourceXml
from metrology.core.time import ALWAYS, Span
from metrology.inventory.spellings import is_placeholder, model_key, serial_key
from metrology.response.model import Response

#: The fields that place a channel. The first three place a station too.
GEOMETRY = ("latitude", "longitude", "elevation_m", "depth_m", "azimuth_deg", "dip_deg")
POSITION = GEOMETRY[:3]


@dataclass(frozen=True)
class Equipment:
    manufacturer: str | None = None
    model: str | None = None
    serial: str | None = None
    description: str | None = None
    type: str | None = None

    @property
    def name(self) -> str:
        """The model, or the nearest thing to it that the source gave."""
        return self.model or self.description or self.type or ""

    @cached_property
    def identity(self) -> str | None:
        """Model and serial, whatever their spelling; None without a real serial.

        `equipment.identity` adds what the database knows: other names of a model, and the make.
        """
        if is_placeholder(self.serial):
            return None
        return f"{model_key(self.name)}	{serial_key(self.serial)}"


class _Dated(WithSourceXml):
    def over(self, span: Span) -> Self:
        """The same epoch, holding for `span`."""
        return replace(self, span=span)  # type: ignore[call-arg]


@dataclass(frozen=True)
class NetworkEpoch(_Dated):
    """`inferred` marks one that its source only implied. `header` is its document's root."""

    code: str
    span: Span = ALWAYS
    description: str | None = None
    restricted: bool = False
    inferred: bool = False
    header: str = field(default="", compare=False, repr=False)

    @property
    def codes(self) -> tuple[str, ...]:
        return (self.code,)

    @property
    def label(self) -> str:
        return self.code


@dataclass(frozen=True)
class StationEpoch(_Dated):
    """`inferred` marks one that its source only implied; it never replaces a stated one."""

    network: str
    code: str
    span: Span = ALWAYS
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    site: str | None = None
    restricted: bool = False
    inferred: bool = False

    @property
    def codes(self) -> tuple[str, ...]:
        return (self.network, self.code)

    @property
    def label(self) -> str:
        return f"{self.network}.{self.code}"


@dataclass(frozen=True)
class ChannelEpoch(_Dated):
    """Angles are in degrees: azimuth clockwise from north, dip down from the horizontal."""

    id: ChannelId
    span: Span = ALWAYS
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    depth_m: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    sample_rate_hz: float | None = None
    sensor: Equipment | None = None
    logger: Equipment | None = None
    response: Response | None = None
    description: str | None = None
    types: tuple[str, ...] = ()
    restricted: bool = False

    @property
    def codes(self) -> tuple[str, ...]:
        return self.id

    @property
    def label(self) -> str:
        return str(self.id)

    def equipped(self, role: str, equipment: Equipment | None) -> "ChannelEpoch":
        return (
            replace(self, sensor=equipment) if role == "sensor" else replace(self, logger=equipment)
        )


Epoch = NetworkEpoch | StationEpoch | ChannelEpoch


def differing_fields(old: Epoch, new: Epoch) -> list[str]:
    """Of two epochs of one kind."""
    names = (item.name for item in fields(new) if item.compare)
    return [name for name in names if getattr(old, name) != getattr(new, name)]


@dataclass
class Inventory:
    """Flat lists, joined by their codes and times. `findings` are the reader's remarks."""

    networks: list[NetworkEpoch] = field(default_factory=list)
    stations: list[StationEpoch] = field(default_factory=list)
    channels: list[ChannelEpoch] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def labels(self) -> list[str]:
        """Those of the stations and channels."""
        return [epoch.label for epoch in self.stations] + [epoch.label for epoch in self.channels]

    def extend(self, other: "Inventory") -> None:
        self.networks += other.networks
        self.stations += other.stations
        self.channels += other.channels
        self.findings += other.findings
