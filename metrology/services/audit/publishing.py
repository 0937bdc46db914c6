"""Handing an audit's findings to daily health, where they become incidents."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection

from metrology.core.findings import TimedFinding
from metrology.core.ids import ChannelId
from metrology.store.audit.findings import AuditFindingRow, replace_audit_findings
from metrology.store.health.days import save_channels


@dataclass(frozen=True)
class AuditFinding:
    """A finding about a sensor or a station, with the channels that it spoils."""

    finding: TimedFinding
    channels: Collection[ChannelId]
    last_seen: datetime


def publish(
    connection: Connection, subjects: Collection[str], window_s: int, found: Sequence[AuditFinding]
) -> None:
    """In place of all that this kind of audit has said of `subjects`. A review must follow."""
    numbers = save_channels(connection, (channel for each in found for channel in each.channels))
    new = [
        AuditFindingRow(
            finding.channel,
            window_s,
            numbers[channel],
            finding.code,
            finding.spans[0].lower,
            finding.spans[0].end,
            each.last_seen,
            finding.message,
            finding.remedy,
            finding.evidence,
        )
        for each in found
        for finding in [each.finding]
        for channel in sorted(each.channels)
    ]
    replace_audit_findings(connection, subjects, window_s, new)
