"""Looking up served epochs: by pattern and span, or one channel at one instant."""

from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import Connection

from metrology.core.errors import NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import ALWAYS, Span, format_time
from metrology.inventory.checks import check_inventory
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.inventory.nesting import parent_of, with_implied_parents
from metrology.inventory.selection import Query
from metrology.response.model import Response
from metrology.services.access.audience import Audience, unknown_channel
from metrology.services.database import Database
from metrology.services.registry.selecting import as_inventory, select
from metrology.services.views import EpochView, Page, ResponseView, StageView, as_pairs, paged
from metrology.store import epochs
from metrology.store.changes import reading
from metrology.store.epochs import Stored
from metrology.store.rows import Moment


def load_inventory(
    database: Database,
    pattern: Pattern = EVERYTHING,
    span: Span = ALWAYS,
    as_of: datetime | None = None,
    with_stages: bool = True,
    *,
    audience: Audience,
) -> Inventory:
    """The served epochs that match and overlap `span`, with their stations and networks."""
    with reading(database, as_of) as (connection, moment):
        selection = select(connection, moment, Query.of(pattern, span), audience)
        return as_inventory(connection, selection, with_stages)


def list_epochs(
    database: Database,
    pattern: Pattern = EVERYTHING,
    span: Span = ALWAYS,
    as_of: datetime | None = None,
    offset: int = 0,
    limit: int | None = None,
    *,
    audience: Audience,
) -> Page[EpochView]:
    with reading(database, as_of) as (connection, moment):
        found = [
            row for row in matching(connection, pattern, span, moment) if audience.sees(row.codes)
        ]
        shown = paged(found, offset, limit)
        loaded = epochs.with_responses(connection, shown, with_stages=False)
    items = [EpochView.of(row.epoch, row.applied) for row in loaded]
    return Page[EpochView](items=items, total=len(found), offset=offset)


def epoch_at(
    database: Database,
    channel: ChannelId,
    time: datetime,
    as_of: datetime | None = None,
    *,
    audience: Audience,
) -> ChannelEpoch:
    """The one epoch that holds at `time`."""
    audience.require(channel)
    with reading(database, as_of) as (connection, moment):
        return stored_at(connection, channel, time, moment).epoch


def response_at(
    database: Database,
    channel: ChannelId,
    time: datetime,
    as_of: datetime | None = None,
    *,
    audience: Audience,
) -> ResponseView:
    """With whatever `check` holds against the epoch."""
    audience.require(channel)
    with reading(database, as_of) as (connection, moment):
        row = stored_at(connection, channel, time, moment)
    response = require_response(row.epoch)
    return ResponseView(
        **dict(EpochView.of(row.epoch, row.applied)),
        poles_rad_s=as_pairs(response.poles_rad_s),
        zeros_rad_s=as_pairs(response.zeros_rad_s),
        stages=list(map(StageView.of, response.stages)),
        findings=faults_of([row.epoch]),
    )


def require_response(epoch: ChannelEpoch) -> Response:
    response = epoch.response
    if response is None or not (response.stages or response.sensitivity or response.polynomial):
        raise NotFoundError(
            f"{epoch.id} has no response from {epoch.span}",
            "import one, or enter it with `metrology datasheet`",
        )
    return response


def faults_of(channels: Iterable[ChannelEpoch]) -> list[Finding]:
    """The errors and warnings that the epochs have in themselves, apart from their stations."""
    own = list(channels)
    labels = {epoch.label for epoch in own}
    found = check_inventory(with_implied_parents(Inventory(channels=own)))
    return [item for item in found if item.severity != "info" and item.channel in labels]


def matching(
    connection: Connection, pattern: Pattern, span: Span = ALWAYS, moment: Moment = None
) -> list[Stored[ChannelEpoch]]:
    """Served epochs, without their responses."""
    query = Query.of(pattern, span)
    found = epochs.load_served(connection, query.literal_codes(), moment)
    return [row for row in found if query.selectors[0].matches(row.codes, row.span)]


def operating(connection: Connection, pattern: Pattern, span: Span) -> list[Stored[ChannelEpoch]]:
    """Like `matching`, with responses, for a change that needs at least one epoch to work on."""
    known = matching(connection, pattern)
    if not known:
        raise unknown_channel(pattern)
    found = [row for row in known if row.span.overlaps(span)]
    if not found:
        raise not_operating(pattern, span, known)
    return epochs.with_responses(connection, found)


def stored_at(
    connection: Connection, channel: ChannelId, time: datetime, moment: Moment = None
) -> Stored[ChannelEpoch]:
    codes = {name: [code] for name, code in channel._asdict().items()}
    known = epochs.load_served(connection, codes, moment)
    if not known:
        raise unknown_channel(channel if moment is None else f"{channel}, as of that time,")
    found = [row for row in known if row.span.contains(time)]
    if not found:
        raise not_operating(channel, Span.instant(time), known)
    return epochs.with_responses(connection, found)[0]


def not_operating(subject: object, span: Span, known: list[Stored[ChannelEpoch]]) -> NotFoundError:
    nearest = parent_of(span, known) or known[0]
    is_instant = span.start is not None and span == Span.instant(span.start)
    when = f"at {format_time(span.lower)}" if is_instant else f"from {span}"
    return NotFoundError(f"{subject} has no epoch {when}", f"its nearest runs from {nearest.span}")
