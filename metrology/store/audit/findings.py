"""The findings of audits, by channel and span, as daily health takes them over."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from metrology.core.time import ALWAYS, Span
from metrology.store import rows
from metrology.store.tables.audit import audit_finding
from metrology.store.tables.health import health_run


class AuditFindingRow(NamedTuple):
    """`channel_id` is the number of a health channel. Without `end_time` the fault lasts."""

    subject: str
    window_s: int
    channel_id: int
    code: str
    start_time: datetime
    end_time: datetime | None
    last_seen: datetime
    message: str
    remedy: str
    evidence: dict[str, int | float | str]

    @property
    def span(self) -> Span:
        return rows.span_of(self)


def load_audit_findings(connection: sa.Connection, during: Span = ALWAYS) -> list[AuditFindingRow]:
    own = audit_finding.c
    query = sa.select(*(own[name] for name in AuditFindingRow._fields)).order_by(own.id)
    found = map(AuditFindingRow._make, connection.execute(query))
    return [row for row in found if row.span.overlaps(during)]


def replace_audit_findings(
    connection: sa.Connection,
    subjects: Collection[str],
    window_s: int,
    new: Sequence[AuditFindingRow],
) -> None:
    """Also ask for a review of the assessed days on which a finding comes or goes."""
    own = audit_finding.c
    old = [r for r in load_audit_findings(connection) if r.subject in subjects and r[1] == window_s]
    for batch in rows.batches(subjects):
        chosen = own.window_s == window_s, own.subject.in_(batch)
        connection.execute(audit_finding.delete().where(*chosen))
    rows.insert(connection, audit_finding, [row._asdict() for row in new])
    before, after = ({(r.channel_id, r.code, r.span) for r in each} for each in (old, new))
    for span in {span for _, _, span in before ^ after}:
        days = health_run.c.day.between(span.lower.date(), span.upper.date())
        connection.execute(health_run.update().where(days).values(needs_review=True))
