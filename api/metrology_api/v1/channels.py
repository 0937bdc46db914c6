"""Served epochs and responses."""

from fastapi import APIRouter

from metrology.core.time import Span, now
from metrology.services.registry import lookup
from metrology.services.views import EpochView, Page, ResponseView
from metrology_api.dependencies import Db, Reader
from metrology_api.v1.parameters import PAGE_SIZE, AsOf, Channel, Channels, Limit, Offset, Time

router = APIRouter(tags=["Registry"])


@router.get("/channels")
def list_channel_epochs(
    database: Db,
    audience: Reader,
    pattern: Channels,
    time: Time | None = None,
    as_of: AsOf = None,
    offset: Offset = 0,
    limit: Limit = PAGE_SIZE,
) -> Page[EpochView]:
    """The served epochs; with `time`, only those that hold then."""
    span = Span.instant_or_always(time)
    return lookup.list_epochs(database, pattern, span, as_of, offset, limit, audience=audience)


@router.get("/channels/{channel}/response")
def get_response(
    database: Db, audience: Reader, channel: Channel, time: Time | None = None, as_of: AsOf = None
) -> ResponseView:
    """The response that was true at `time`, or is true now."""
    return lookup.response_at(database, channel, time or now(), as_of, audience=audience)
