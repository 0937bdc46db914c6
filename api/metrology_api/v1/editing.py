"""Changing the registry without a file."""

from fastapi import APIRouter
from pydantic import Field

from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.equipment.facts import EquipmentRole
from metrology.inventory.epochs import GEOMETRY, ChannelEpoch, Equipment, StationEpoch
from metrology.services.catalogue.requests import Nominal
from metrology.services.registry import amending, channels, stations
from metrology.services.views import ChangeResult
from metrology_api.dependencies import Db, Engineer
from metrology_api.v1.parameters import Body, ChannelPattern, Edit, Time

router = APIRouter(tags=["Editing"])


class InstrumentBody(Body):
    model: str | None = None
    serial: str | None = None
    manufacturer: str | None = None
    response: Nominal = Nominal()

    def equipment(self) -> Equipment:
        return Equipment(self.manufacturer, self.model, self.serial)


class Geometry(Edit):
    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float | None = None
    depth_m: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None


class NewStation(Edit):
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


class Closing(Edit):
    time: Time


class Restriction(Edit):
    restricted: bool


class Amendment(Geometry):
    channel: ChannelPattern
    start: Time | None = None
    end: Time | None = None
    gain_factor: float | None = Field(None, description="The true gain over the served one.")
    sensitivity: float | None = Field(None, description="The true overall sensitivity.")
    reverse_polarity: bool = False
    owner: EquipmentRole | None = Field(
        None, description="Whose gain or sign it is; by default the site's."
    )


@router.post("/stations")
def open_station(database: Db, user: Engineer, body: NewStation) -> ChangeResult:
    place = body.model_dump(exclude={"id", "start", "end", *Edit.model_fields})
    epoch = StationEpoch(*stations.parse_station_id(body.id), Span(body.start, body.end), **place)
    return stations.open_station(database, epoch, body.signed(user))


@router.post("/stations/{station}/close")
def close_station(database: Db, user: Engineer, station: str, body: Closing) -> ChangeResult:
    """Close a station, NET.STA, and its channels."""
    return stations.close_station(database, station, body.time, body.signed(user))


@router.post("/stations/{station}/restrict")
def restrict_station(database: Db, user: Engineer, station: str, body: Restriction) -> ChangeResult:
    signature = body.signed(user)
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
    return channels.open_channels(database, openings, body.signed(user))


@router.post("/channels/{channel}/close")
def close_channels(database: Db, user: Engineer, channel: str, body: Closing) -> ChangeResult:
    """The id may have * and ?."""
    signature = body.signed(user)
    return channels.close_channels(database, Pattern.parse(channel), body.time, signature)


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
        body.owner,
    )
    return amending.amend(database, amendment, body.signed(user))
