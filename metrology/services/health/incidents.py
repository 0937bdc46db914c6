"""Incidents: a finding that lasts from day to day, with what engineers have noted about it."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime

from sqlalchemy import Connection

from metrology.core.findings import TimedFinding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.health.diagnoses import DIAGNOSES
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health import audited, selection
from metrology.services.health.reading import finding_of
from metrology.services.views import Page, View, paged
from metrology.store.health import days, queries
from metrology.store.health.records import IncidentRow, NoteRow

#: A remark such as "clock state unknown" is nothing to mend, and opens no incident.
FAULT_CODES = tuple(code for code, known in DIAGNOSES.items() if known.severity != "info")
_ABSENT_DAYS = 7


class Note(View):
    author: str
    time: datetime
    text: str
    acknowledges: bool
    accepts_level: bool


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
    finding: TimedFinding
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
        found = known_incidents(connection, ids, FAULT_CODES)
        if open_only:
            still = still_open(connection, found)
            found = [row for row in found if (row.channel_id, row.code, row.since) in still]
        found.sort(key=lambda row: (-row.since.toordinal(), ids[row.channel_id], row.code))
        shown = paged(found, offset, limit)
        items = as_incidents(connection, shown, ids, audience)
    return Page[Incident](items=items, total=len(found), offset=offset)


def known_incidents(
    connection: Connection, numbers: Collection[int], codes: Collection[str]
) -> list[IncidentRow]:
    """Those of the daily run, and those that only an audit has seen."""
    assessed = queries.incident_rows(connection, numbers, codes)
    return assessed + audited.unassessed_incidents(connection, numbers, codes, assessed)


def _note(row: NoteRow) -> Note:
    return Note(
        **row._replace(accepts_level=bool(row.accepts_level))._asdict(), time=row.recorded_at
    )


def still_open(connection: Connection, found: Sequence[IncidentRow]) -> set[tuple[int, str, date]]:
    """What the channels' last days left open, unless they have dropped out of the daily run."""
    numbers = {row.channel_id for row in found if not row.cleared_day}
    latest = max(queries.assessed_days(connection) if numbers else (), default=date.min)
    audits = audited.audit_findings_by_incident(connection)
    return {key for key, row in audits.items() if key[0] in numbers and not row.end_time} | {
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
    incidents, still = [], still_open(connection, found)
    audits = audited.audit_findings_by_incident(connection)
    for row in found:
        own = [n for n in notes[row.channel_id, row.code] if row.since <= n.day <= row.last_day]
        key = row.channel_id, row.code, row.since
        if stored := findings.get((told_on, *key)) or findings.get((row.last_day, *key)):
            finding = finding_of(stored, ids[row.channel_id], audience)
        else:
            finding = audited.as_finding(audits[key], ids[row.channel_id], audits[key].span)
        incidents.append(
            Incident(
                **row._asdict(),
                channel=str(ids[row.channel_id]),
                title=DIAGNOSES[row.code].title,
                first_day=row.since,
                open=key in still,
                acknowledged=any(note.acknowledges for note in own),
                finding=finding,
                notes=[_note(note) for note in own],
            )
        )
    return incidents
