"""Changing the registry without a file."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter
from pydantic import Base64Bytes, Field

from metrology.core.blob import Blob
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.inventory.epochs import GEOMETRY, ChannelEpoch, Equipment, StationEpoch
from metrology.response.model import Role
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.database import Signature
from metrology.services.registry import amending, channels, stations, swapping
from metrology.services.views import ChangeResult
from metrology_api.dependencies import Db, Engineer
from metrology_api.v1.parameters import Body, Reasoned, Time

router = APIRouter(tags=["Editing"])

Roots = Annotated[list[tuple[float, float]], Field(max_length=100)]
ChannelPattern = Annotated[str, Field(description="NET.STA.LOC.CHA with * and ?")]


class Nominal(Body):
    """A file, roots, or period and damping. Left empty, the model is looked up."""

    file_base64: Base64Bytes | None = Field(None, description="A metadata file that holds it.")
    period_s: float | None = None
    damping: float | None = None
    sensitivity: float | None = Field(None, description="Volts per input unit, or counts per volt.")
    frequency_hz: float | None = None
    input_units: str | None = None
    poles_rad_s: Roots | None = None
    zeros_rad_s: Roots | None = None
    values: dict[str, float] = Field({}, description="Replace values of a catalogue model.")

    def spec(self) -> ResponseSpec:
        roots = {"poles_rad_s": self.poles_rad_s, "zeros_rad_s": self.zeros_rad_s}
        given = self.model_dump(exclude={"file_base64", *roots})
        given |= {
            name: tuple(complex(*pair) for pair in pairs) for name, pairs in roots.items() if pairs
        }
        return ResponseSpec(
            file=Blob("the response file", self.file_base64) if self.file_base64 else None, **given
        )


class InstrumentBody(Body):
    model: str | None = None
    serial: str | None = None
    manufacturer: str | None = None
    response: Nominal = Nominal.model_validate({})

    def equipment(self) -> Equipment:
        return Equipment(self.manufacturer, self.model, self.serial)


class Geometry(Reasoned):
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    depth_m: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None


class NewStation(Reasoned):
    id: str = Field(description="NET.STA")
    start: Time
    end: Time | None = None
    latitude: float
    longitude: float
    elevation_m: float
    site: str | None = None
    restricted: bool = False


class NewChannels(Geometry):
    ids: list[str] = Field(min_length=1, max_length=100, description="One sensor's channels.")
    start: Time
    end: Time | None = None
    sample_rate_hz: float
    sensor: InstrumentBody = InstrumentBody()
    logger: InstrumentBody = InstrumentBody()


class Closing(Reasoned):
    time: Time


class Restriction(Reasoned):
    restricted: bool


class SwapBody(InstrumentBody, Reasoned):
    channel: ChannelPattern
    time: Time
    role: Role = "sensor"
    sensor_stages: int | None = Field(None, ge=1, le=99)


class Datasheet(Reasoned):
    channel: ChannelPattern
    time: Time
    role: Role = "sensor"
    model: str | None = Field(None, description="Take it from this model in the catalogue.")
    response: Nominal = Nominal.model_validate({})


class Amendment(Geometry):
    channel: ChannelPattern
    start: Time | None = None
    end: Time | None = None
    gain_factor: float | None = Field(None, description="The true gain over the served one.")
    sensitivity: float | None = Field(None, description="The true overall sensitivity.")
    reverse_polarity: bool = False


@router.post("/stations")
def open_station(database: Db, user: Engineer, body: NewStation) -> ChangeResult:
    place = body.model_dump(exclude={"id", "start", "end", "reason"})
    epoch = StationEpoch(*stations.parse_station_id(body.id), Span(body.start, body.end), **place)
    return stations.open_station(database, epoch, Signature(user.name, body.reason))


@router.post("/stations/{station}/close")
def close_station(database: Db, user: Engineer, station: str, body: Closing) -> ChangeResult:
    """Close a station, NET.STA, and its channels."""
    return stations.close_station(database, station, body.time, Signature(user.name, body.reason))


@router.post("/stations/{station}/restrict")
def restrict_station(database: Db, user: Engineer, station: str, body: Restriction) -> ChangeResult:
    signature = Signature(user.name, body.reason)
    return stations.restrict(database, Pattern.parse(station), body.restricted, signature)


@router.post("/channels")
def open_channels(database: Db, user: Engineer, body: NewChannels) -> ChangeResult:
    """The position is the station's unless given, and Z, N and E imply their orientation."""
    shared = body.model_dump(include={*GEOMETRY, "sample_rate_hz"})
    shared |= {"sensor": body.sensor.equipment(), "logger": body.logger.equipment()}
    openings = [
        channels.Opening(
            ChannelEpoch(ChannelId.parse(text), Span(body.start, body.end), **shared),
            body.sensor.response.spec(),
            body.logger.response.spec(),
        )
        for text in body.ids
    ]
    return channels.open_channels(database, openings, Signature(user.name, body.reason))


@router.post("/channels/{channel}/close")
def close_channels(database: Db, user: Engineer, channel: str, body: Closing) -> ChangeResult:
    """The id may have * and ?."""
    signature = Signature(user.name, body.reason)
    return channels.close_channels(database, Pattern.parse(channel), body.time, signature)


@router.post("/swaps")
def swap(database: Db, user: Engineer, body: SwapBody) -> ChangeResult:
    """Record that a sensor or a logger was replaced."""
    replacement = swapping.Replacement(
        Pattern.parse(body.channel),
        body.time,
        body.role,
        body.equipment(),
        body.response.spec(),
        body.sensor_stages,
    )
    return swapping.swap(database, replacement, Signature(user.name, body.reason))


@router.post("/datasheets")
def enter_datasheet(database: Db, user: Engineer, body: Datasheet) -> ChangeResult:
    """Enter the nominal response of an instrument that is already installed."""
    spec = replace(body.response.spec(), model=body.model)
    signature = Signature(user.name, body.reason)
    return swapping.enter_datasheet(
        database, Pattern.parse(body.channel), body.time, body.role, spec, signature
    )


@router.post("/amendments")
def amend(database: Db, user: Engineer, body: Amendment) -> ChangeResult:
    """Correct coordinates, orientation, gain or polarity for a span. It needs a reason."""
    amendment = amending.AmendmentRequest(
        Pattern.parse(body.channel),
        Span(body.start, body.end),
        body.model_dump(include=set(GEOMETRY)),
        body.gain_factor,
        body.sensitivity,
        body.reverse_polarity,
    )
    return amending.amend(database, amendment, Signature(user.name, body.reason))
