"""Storing and loading accepted findings."""

from collections.abc import Iterable
from dataclasses import dataclass

import sqlalchemy as sa

from metrology.core.time import Span
from metrology.store import rows
from metrology.store.changes import Change
from metrology.store.tables.checks import accepted_finding


@dataclass(frozen=True)
class Acceptance:
    """A finding of `subject` over `span`, with its numbers when `change` accepted it."""

    subject: str
    code: str
    evidence: str
    span: Span
    change: int


def load_acceptances(connection: sa.Connection, moment: rows.Moment = None) -> list[Acceptance]:
    query = sa.select(accepted_finding).where(rows.known(accepted_finding, moment))
    return [
        Acceptance(row.subject, row.code, row.evidence, rows.span_of(row), row.known_from)
        for row in connection.execute(query.order_by(accepted_finding.c.id))
    ]


def add_acceptances(change: Change, acceptances: Iterable[Acceptance]) -> None:
    values = [
        {"subject": a.subject, "code": a.code, "evidence": a.evidence, **rows.span_values(a.span)}
        for a in acceptances
    ]
    change.add(accepted_finding, values)
