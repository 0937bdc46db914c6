"""What engineers record about incidents: notes, acknowledgements, and accepted levels."""

from collections.abc import Collection
from datetime import date

from sqlalchemy import Connection

from metrology.core.errors import InputError, NotFoundError
from metrology.core.ids import ChannelId, Pattern, code_matches
from metrology.services.access.audience import INSIDER
from metrology.services.database import Database, Signature
from metrology.services.health import assessing, selection
from metrology.services.health.incidents import (
    FAULT_CODES,
    Incident,
    as_incidents,
    known_incidents,
    still_open,
)
from metrology.services.views import Page
from metrology.store.health import days, queries
from metrology.store.health.records import IncidentRow

_LONGEST_NOTE = 4000
#: The findings that compare a level with the usual one.
_LEVEL_CODES = ("level_jump", "noise_rise", "signal_drop")


def annotate(
    database: Database,
    channel: ChannelId,
    code: str,
    text: str,
    signature: Signature,
    day: date | None = None,
    acknowledge: bool = False,
) -> Incident:
    """Add a note to the incident that covers `day`, or else to the latest of that code."""
    text = _checked(text, required=not acknowledge)
    with database.read() as connection:
        _find(connection, channel, code, day)  # A refusal must not create a database.
    action = "acknowledge" if acknowledge else "annotate"
    with signature.change(database, action, f"{channel} {code}") as change:
        row = _find(change.connection, channel, code, day)
        queries.add_note(change, row.channel_id, code, day or row.last_day, text, acknowledge)
    with database.read() as connection:
        return as_incidents(connection, [row], {row.channel_id: channel}, INSIDER)[0]


def _find(connection: Connection, channel: ChannelId, code: str, day: date | None) -> IncidentRow:
    number = selection.number_of(connection, channel, INSIDER)
    known = known_incidents(connection, [number], FAULT_CODES)
    found = [r for r in known if r.code == code and (not day or r.since <= day <= r.last_day)]
    if not found:
        codes = ", ".join(sorted({row.code for row in known})) or "none"
        when = f" on {day}" if day else ""
        raise NotFoundError(f"{channel} has no incident {code!r}{when}", f"it has had: {codes}")
    return max(found, key=lambda row: row.since)


def acknowledge_all(
    database: Database,
    pattern: Pattern,
    code: str,
    text: str,
    signature: Signature,
    day: date | None = None,
) -> Page[Incident]:
    """Acknowledge the matching incidents that cover `day`, or else those that are open.

    `code` may have * and ?.
    """
    codes = [known for known in FAULT_CODES if code_matches(code, known)]
    return _note_all(database, pattern, codes, f"incident {code!r}", text, signature, day, False)


def accept_level(
    database: Database, pattern: Pattern, text: str, signature: Signature, day: date | None = None
) -> Page[Incident]:
    """Take the level of these channels as their usual one, from the day after `day`.

    By default that is each incident's last day. The findings up to it stay.
    """
    found = _note_all(
        database, pattern, _LEVEL_CODES, "change of level", text, signature, day, True
    )
    assessing.review(database)
    return found


def _note_all(
    database: Database,
    pattern: Pattern,
    codes: Collection[str],
    what: str,
    text: str,
    signature: Signature,
    day: date | None,
    accepts_level: bool,
) -> Page[Incident]:
    text = _checked(text, required=False)

    def matching(connection: Connection) -> tuple[dict[int, ChannelId], list[IncidentRow]]:
        ids = selection.visible(connection, pattern, INSIDER)
        known = known_incidents(connection, ids, codes)
        still = still_open(connection, known)
        found = [
            row
            for row in known
            if (
                row.since <= day <= row.last_day
                if day
                else (row.channel_id, row.code, row.since) in still
            )
        ]
        if not found:
            when = f"on {day}" if day else "that is open"
            raise NotFoundError(
                f"{pattern} has no {what} {when}", "see `metrology health incidents`"
            )
        return ids, sorted(found, key=lambda row: (ids[row.channel_id], row.code))

    with database.read() as connection:
        matching(connection)  # A refusal must not create a database.
    action = "accept level" if accepts_level else "acknowledge"
    with signature.change(database, action, f"{pattern} {what}") as change:
        ids, found = matching(change.connection)
        for row in found:
            noted = day or row.last_day
            queries.add_note(change, row.channel_id, row.code, noted, text, True, accepts_level)
            if accepts_level:
                days.ask_review_after(change.connection, noted, [row.channel_id])
    with database.read() as connection:
        return Page[Incident].of(as_incidents(connection, found, ids, INSIDER))


def _checked(text: str, required: bool) -> str:
    text = text.strip()
    if (required and not text) or len(text) > _LONGEST_NOTE or "\0" in text:
        raise InputError(f"a note needs a text, of at most {_LONGEST_NOTE} characters", "write one")
    return text
