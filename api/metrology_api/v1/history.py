"""The lives of channels and instruments, and the change log."""

from fastapi import APIRouter

from metrology.core.ids import Pattern
from metrology.services.registry import history, impact, log, undoing
from metrology.services.registry.history import History
from metrology.services.views import ChangeResult, Page
from metrology_api.dependencies import Db, Engineer, MaybeUser, Reader
from metrology_api.v1.parameters import (
    PAGE_SIZE,
    AsOf,
    Channels,
    Edit,
    Limit,
    Number,
    Offset,
    Time,
)

router = APIRouter(tags=["History"])


@router.get("/channels/{channel}/history")
def get_channel_history(
    database: Db, audience: Reader, channel: str, as_of: AsOf = None
) -> History:
    """The id may have * and ?."""
    return history.channel_history(database, Pattern.parse(channel), as_of, audience=audience)


@router.get("/instruments/{number}/history")
def get_instrument_history(
    database: Db, audience: Reader, number: Number, as_of: AsOf = None
) -> History:
    return history.instrument_history(database, number, as_of, audience=audience)


@router.get("/log")
def list_changes(
    database: Db, audience: Reader, user: MaybeUser, offset: Offset = 0, limit: Limit = PAGE_SIZE
) -> Page[log.ChangeView]:
    """Newest first."""
    return log.list_changes(
        database, bool(user and user.has_role("admin")), offset, limit, audience=audience
    )


@router.post("/log/{number}/undo")
def undo(database: Db, user: Engineer, number: Number, body: Edit | None = None) -> ChangeResult:
    """Undo a change by a new change."""
    return undoing.undo(database, number, (body or Edit.model_validate({})).signed(user))


@router.get("/changes")
def get_changes_since(
    database: Db, audience: Reader, pattern: Channels, since: Time
) -> impact.Impact:
    """What has changed since a time, and which data must be reprocessed."""
    return impact.changes_since(database, since, pattern, audience=audience)
