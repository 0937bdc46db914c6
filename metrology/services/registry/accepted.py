"""Telling the findings that have been accepted from those that stand."""

import json
from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import Connection

from metrology.core.findings import Finding
from metrology.inventory.checks.rule import EPOCH_EVIDENCE, span_of
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import Audience
from metrology.services.views import View
from metrology.store.acceptances import Acceptance, load_acceptances
from metrology.store.changes import load_changes
from metrology.store.rows import Moment


class AcceptedFinding(View):
    """`change` is the number to give to `undo`.

    A reason may name anything, so it and its author are None for a reader from whom any channel
    is hidden.
    """

    finding: Finding
    change: int
    recorded_at: datetime
    author: str | None
    reason: str | None


def acceptance_of(finding: Finding, change: int) -> Acceptance:
    # Six figures, so that the last digits of another machine's arithmetic do not count as a change.
    numbers = {
        name: value if isinstance(value, str) else f"{value:.6g}"
        for name, value in finding.evidence.items()
        if name not in EPOCH_EVIDENCE
    }
    evidence = json.dumps(numbers, sort_keys=True)
    return Acceptance(finding.channel, finding.code, evidence, span_of(finding), change)


def apart_from_accepted(
    connection: Connection, moment: Moment, findings: Iterable[Finding], audience: Audience
) -> tuple[list[Finding], list[AcceptedFinding]]:
    """An acceptance holds for the same numbers in the same epoch, however that is cut later."""
    stored = load_acceptances(connection, moment)
    changes = load_changes(connection, {item.change for item in stored})
    by_subject = group_by(stored, lambda item: (item.subject, item.code))
    standing, accepted = [], []
    for finding in findings:
        own = by_subject.get((finding.channel, finding.code), [])
        if (match := next((item for item in own if _holds(item, finding)), None)) is None:
            standing.append(finding)
            continue
        change = changes[match.change]
        author, reason = (None, None) if audience.hidden else (change.author, change.reason)
        accepted.append(
            AcceptedFinding(
                finding=finding,
                change=change.id,
                recorded_at=change.recorded_at,
                author=author,
                reason=reason,
            )
        )
    return standing, accepted


def _holds(stored: Acceptance, finding: Finding) -> bool:
    now = acceptance_of(finding, stored.change)
    return now.evidence == stored.evidence and (
        now.span == stored.span or now.span.overlaps(stored.span)
    )
