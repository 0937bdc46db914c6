"""Stored channel-days, as a reader sees them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date

from sqlalchemy import Connection

from metrology.core.findings import SEVERITIES, TimedFinding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import Span
from metrology.health.diagnoses import DIAGNOSES, Verdict
from metrology.health.kinds import SensorKind
from metrology.health.measurement import NoiseLevels
from metrology.health.spans import span_in
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health import selection
from metrology.services.health.staleness import MetadataKeys
from metrology.services.views import Page, View
from metrology.store.health import queries
from metrology.store.health.records import FindingRow

_CHANNEL_ID = re.compile(r"[\w-]*\.[\w-]+\.[\w-]*\.[\w-]+")


class Tally(View):
    """How many channels have each verdict."""

    use: int = 0
    caution: int = 0
    do_not_use: int = 0

    @classmethod
    def of(cls, verdicts: Iterable[str]) -> "Tally":
        return cls(**Counter(verdicts))


class Psd(View):
    """In dB re 1 `unit`²/Hz: m/s**2, pa or, without a response, count. Empty without an hour."""

    unit: str | None
    hours: int
    period_s: list[float]
    median_db: list[float]

    @classmethod
    def of(cls, noise: NoiseLevels | None) -> "Psd":
        if noise is None:
            return cls(unit=None, hours=0, period_s=[], median_db=[])
        period_s, median_db = list(noise.period_s), list(noise.median_db)
        return cls(unit=noise.unit, hours=noise.hours, period_s=period_s, median_db=median_db)


class ChannelDayView(View):
    """`stale` results were computed with metadata that has changed since.

    `psd` is None where it was not asked for.
    """

    id: str
    day: date
    kind: SensorKind
    verdict: Verdict
    good_for_arrival_times: bool
    good_for_amplitudes: bool
    availability_percent: float
    gaps: int
    overlaps: int
    stale: bool
    findings: list[TimedFinding]
    psd: Psd | None


def channel_days(
    database: Database,
    first: date,
    last: date,
    pattern: Pattern = EVERYTHING,
    with_psd: bool = True,
    *,
    audience: Audience,
) -> list[ChannelDayView]:
    """By day and id."""
    with database.read() as connection:
        return load_channel_days(connection, first, last, pattern, audience, with_psd)


def channel_history(
    database: Database,
    channel: ChannelId,
    first: date | None = None,
    last: date | None = None,
    offset: int = 0,
    limit: int | None = None,
    *,
    audience: Audience,
) -> Page[ChannelDayView]:
    """Newest first, without spectra; by default the last 30 days."""
    with database.read() as connection:
        selection.number_of(connection, channel, audience)
        first, last = selection.period(connection, first, last, 30)
        found = load_channel_days(connection, first, last, Pattern(*channel), audience, False)
    return Page[ChannelDayView].of(found[::-1], offset, limit)


def load_channel_days(
    connection: Connection,
    first: date,
    last: date,
    pattern: Pattern,
    audience: Audience,
    with_psd: bool,
) -> list[ChannelDayView]:
    ids, keys = selection.visible(connection, pattern, audience), MetadataKeys(connection, pattern)
    findings = defaultdict(list)
    for row in sorted(queries.finding_rows(connection, first, last, ids), key=_gravity):
        if not row.cleared:
            findings[row.day, row.channel_id].append(finding_of(row, ids[row.channel_id], audience))
    spectra = {
        (item.measurement.day, item.measurement.id): Psd.of(item.measurement.noise)
        for item in (queries.measured(connection, first, last, ids, False) if with_psd else ())
    }
    stored = queries.day_rows(connection, first, last, ids)
    return [
        ChannelDayView(
            **row._asdict(),
            id=str(ids[row.channel_id]),
            stale=keys.is_stale(ids[row.channel_id], row),
            findings=findings[row.day, row.channel_id],
            psd=spectra.get((row.day, ids[row.channel_id])),
        )
        for row in sorted(stored, key=lambda row: (row.day, ids[row.channel_id]))
    ]


def _gravity(row: FindingRow) -> tuple[int, str]:
    return SEVERITIES.index(row.severity), row.code


def finding_of(row: FindingRow, channel: ChannelId, audience: Audience) -> TimedFinding:
    """A reference channel that the reader may not see goes unnamed."""

    def told(text: str) -> str:
        if not audience.hidden:
            return text
        return _CHANNEL_ID.sub(lambda m: m[0] if audience.sees(m[0]) else "another channel", text)

    evidence = {name: told(v) if isinstance(v, str) else v for name, v in row.evidence.items()}
    remedy = row.remedy or DIAGNOSES[row.code].remedy
    spans = tuple(span_in(Span.of_day(row.day), *seconds) for seconds in row.spans or ())
    return TimedFinding(
        row.code, row.severity, str(channel), told(row.message), remedy, row.cause, evidence, spans
    )
