"""What audits have found, as findings of a day and as incidents."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date

from sqlalchemy import Connection

from metrology.core.findings import TimedFinding
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.health.diagnoses import DIAGNOSES
from metrology.health.spans import joined
from metrology.store.audit.findings import AuditFindingRow, load_audit_findings
from metrology.store.health.records import IncidentRow

_CAUSES = {"wrong_gain": "The stored gain is wrong, or the site amplifies long waves."}


def audit_finding(
    subject: object,
    code: str,
    message: str,
    evidence: dict[str, int | float | str],
    spans: tuple[Span, ...],
    remedy: str = "",
) -> TimedFinding:
    known = DIAGNOSES[code]
    advice, cause = remedy or known.remedy, _CAUSES.get(code, known.cause)
    return TimedFinding(code, known.severity, str(subject), message, advice, cause, evidence, spans)


def as_finding(row: AuditFindingRow, channel: ChannelId, *spans: Span) -> TimedFinding:
    return audit_finding(channel, row.code, row.message, row.evidence, spans, row.remedy)


def findings_of_day(
    connection: Connection, day: date, numbers: Mapping[ChannelId, int]
) -> dict[ChannelId, list[TimedFinding]]:
    """One for each channel and code, with all its spans of the day."""
    whole, ids = Span.of_day(day), {number: channel for channel, number in numbers.items()}
    alike, found = defaultdict(list), defaultdict(list)
    for row in load_audit_findings(connection, whole):
        alike[ids[row.channel_id], row.code].append(row)
    for (channel, _), rows in alike.items():
        spans = joined(filter(None, (whole.intersection(row.span) for row in rows)))
        found[channel].append(as_finding(rows[-1], channel, *(() if spans == (whole,) else spans)))
    return found


def audit_findings_by_incident(
    connection: Connection,
) -> dict[tuple[int, str, date], AuditFindingRow]:
    return {(r.channel_id, r.code, r.start_time.date()): r for r in load_audit_findings(connection)}


def unassessed_incidents(
    connection: Connection,
    numbers: Collection[int],
    codes: Collection[str],
    assessed: Sequence[IncidentRow],
) -> list[IncidentRow]:
    """The audits' findings that no assessed day has taken over, for want of a daily run."""
    taken = defaultdict(list)
    for each in assessed:
        taken[each.channel_id, each.code].append(
            Span.of_day(each.since).hull(Span.of_day(each.last_day))
        )
    return [
        IncidentRow(number, code, since, last, (last - since).days + 1, cleared)
        for (number, code, since), row in audit_findings_by_incident(connection).items()
        if number in numbers
        and code in codes
        and not any(map(row.span.overlaps, taken[number, code]))
        for last in [row.last_seen.date()]
        for cleared in [row.end_time.date() if row.end_time else None]
    ]
