"""The change log."""

from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import Connection

from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.views import Page, View, paged
from metrology.store import channels
from metrology.store.changes import ChangeRow, all_changes

_ACCOUNT_ACTIONS = ("user", "token")


class ChangeView(View):
    id: int
    recorded_at: datetime
    author: str
    action: str
    subject: str
    reason: str


def list_changes(
    database: Database,
    with_accounts: bool = False,
    offset: int = 0,
    limit: int | None = None,
    *,
    audience: Audience,
) -> Page[ChangeView]:
    """Newest first. Changes to users and tokens are for administrators."""
    with database.read() as connection:
        found = [
            r for r in all_changes(connection) if with_accounts or r.action not in _ACCOUNT_ACTIONS
        ]
        found = visible_changes(connection, found, audience)
    shown = paged(found, offset, limit)
    return Page[ChangeView](items=change_views(shown), total=len(found), offset=offset)


def visible_changes(
    connection: Connection, found: list[ChangeRow], audience: Audience
) -> list[ChangeRow]:
    """A subject or reason may name anything, so only changes known to be harmless are shown."""
    if not audience.hidden:
        return found
    changed = channels.changed_in(connection, (row.id for row in found))
    return [row for row in found if row.id in changed and all(map(audience.sees, changed[row.id]))]


def change_views(found: Iterable[ChangeRow]) -> list[ChangeView]:
    return [ChangeView.model_validate(row._asdict()) for row in found]
