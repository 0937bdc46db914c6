"""Stations, and the figures of a channel's response."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from metrology.core.media import IMAGE_TYPES, ImageFormat
from metrology.core.time import now
from metrology.services.overview import stations
from metrology.services.overview.responses import PlotKind, response_image
from metrology.services.overview.stations import StationView
from metrology.services.views import Page
from metrology_api.dependencies import Db, Reader
from metrology_api.v1.parameters import PAGE_SIZE, AsOf, Channel, Limit, Offset, Time

router = APIRouter(tags=["Registry"])


@router.get("/stations")
def list_stations(
    database: Db,
    audience: Reader,
    search: Annotated[str, Query(description="Part of a code or a name, or a pattern.")] = "",
    as_of: AsOf = None,
    offset: Offset = 0,
    limit: Limit = PAGE_SIZE,
) -> Page[StationView]:
    """Each station by its latest epoch."""
    return Page[StationView].of(
        stations.find_stations(database, search, as_of, audience=audience), offset, limit
    )


@router.get("/stations/{station}/epochs")
def list_station_epochs(
    database: Db, audience: Reader, station: str, as_of: AsOf = None
) -> Page[StationView]:
    """The epochs of one station, NET.STA, oldest first."""
    return Page[StationView].of(
        stations.station_epochs(database, station, as_of, audience=audience)
    )


@router.get(
    "/channels/{channel:path}/plots/{kind}",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in IMAGE_TYPES.values()}}},
)
def draw_response(
    database: Db,
    audience: Reader,
    channel: Channel,
    kind: PlotKind,
    time: Time | None = None,
    compare: Annotated[Time | None, Query(description="Also draw the response then.")] = None,
    as_of: AsOf = None,
    format: ImageFormat = "png",
) -> Response:
    """The response at `time`, or now, with its uncertainty band where one is known."""
    image = response_image(
        database, channel, kind, time or now(), compare, as_of, format, audience=audience
    )
    return Response(image, media_type=IMAGE_TYPES[format])
