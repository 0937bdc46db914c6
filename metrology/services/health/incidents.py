"""Incidents: a finding that lasts from day to day, and what engineers have noted about it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime

from sqlalchemy import Connection

from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.health.diagnoses import DIAGNOSES
from metrology.services.access.audience import INSIDER, Audience
from metrology.services.database import Database, Signature
from metrology.services.health import selection
from metrology.services.health.reading import finding_of
from metrology.services.views import Page, View, paged
from metrology.store.health import days, queries
from metrology.store.health.records import IncidentRow

#: A remark such as "clock state unknown" is nothing to mend, and opens no incident.
FAULT_CODES = tuple(code for code, known in DIAGNOSES.items() if known.severity != "info")
_LONGEST_NOTE = 4000
_ABSENT_DAYS = 7


class Note(View):
    author: str
    time: datetime
    text: str
    acknowledges: bool


class Incident(View):
    """Known by its channel, code and first day. `finding` is the one of `last_day`.

    `days` counts the days on which it was seen, and `cleared_day` is the first on which it was
    gone. One whose channel is no longer assessed is neither cleared nor `open`.
    """

    channel: str
    code: str
    title: str
    first_day: date
    last_day: date
    days: int
    cleared_day: date | None
    open: bool
    acknowledged: bool
    finding: Finding
    notes: list[Note]


def list_incidents(
    database: Database,
    pattern: Pattern = EVERYTHING,
    open_only: bool = False,
    offset: int = 0,
    limit: int | None = None,
    *,
    audience: Audience,
) -> Page[Incident]:
    """Newest first."""
    with database.read() as connection:
        ids = selection.visible(connection, pattern, audience)
        found = queries.incident_rows(connection, ids, FAULT_CODES)
        if open_only:
            still = _still_open(connection, found)
            found = [row for row in found if (row.channel_id, row.code, row.since) in still]
        found.sort(key=lambda row: (-row.since.toordinal(), ids[row.channel_id], row.code))
        shown = paged(found, offset, limit)
        items = as_incidents(connection, shown, ids, audience)
    return Page[Incident](items=items, total=len(found), offset=offset)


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
    text = text.strip()
    if not (text or acknowledge) or len(text) > _LONGEST_NOTE or "\0" in text:
        raise InputError(f"a note needs a text, of at most {_LONGEST_NOTE} characters", "write one")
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
    known = queries.incident_rows(connection, [number], FAULT_CODES)
    found = [r for r in known if r.code == code and (not day or r.since <= day <= r.last_day)]
    if not found:
        codes = ", ".join(sorted({row.code for row in known})) or "none"
        when = f" on {day}" if day else ""
        raise NotFoundError(f"{channel} has no incident {code!r}{when}", f"it has had: {codes}")
    return max(found, key=lambda row: row.since)


def _still_open(connection: Connection, found: Sequence[IncidentRow]) -> set[tuple[int, str, date]]:
    """What the channels' last days left open, unless they have dropped out of the daily run."""
    numbers = {row.channel_id for row in found if not row.cleared_day}
    latest = selection.latest_day(connection) if numbers else date.min
    return {
        (number, code, since)
        for number, (day, baseline) in days.baselines_before(connection, date.max, numbers).items()
        if (latest - day).days <= _ABSENT_DAYS
        for code, since in baseline.open_since.items()
    }


def as_incidents(
    connection: Connection,
    found: Sequence[IncidentRow],
    ids: Mapping[int, ChannelId],
    audience: Audience,
    told_on: date = date.max,
) -> list[Incident]:
    """With `told_on`, an incident that was seen on that day has that day's finding."""
    wanted = {(day, row.channel_id) for row in found for day in (row.last_day, told_on)}
    findings = {
        (row.day, row.channel_id, row.code, row.since): row
        for row in queries.findings_at(connection, wanted)
        if not row.cleared
    }
    notes = defaultdict(list)
    for note in queries.notes(connection, {row.channel_id for row in found}):
        notes[note.channel_id, note.code].append(note)
    incidents, still = [], _still_open(connection, found)
    for row in found:
        own = [n for n in notes[row.channel_id, row.code] if row.since <= n.day <= row.last_day]
        key = row.channel_id, row.code, row.since
        finding = findings.get((told_on, *key)) or findings[row.last_day, *key]
        incidents.append(
            Incident(
                **row._asdict(),
                channel=str(ids[row.channel_id]),
                title=DIAGNOSES[row.code].title,
                first_day=row.since,
                open=key in still,
                acknowledged=any(note.acknowledges for note in own),
                finding=finding_of(finding, ids[row.channel_id], audience),
                notes=[Note(**note._asdict(), time=note.recorded_at) for note in own],
            )
        )
    return incidents
