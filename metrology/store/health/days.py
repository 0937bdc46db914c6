"""Writing a day's results, and reading what is needed to assess one."""

from collections.abc import Iterable, Mapping
from datetime import date

import sqlalchemy as sa

from metrology.core.ids import ChannelId
from metrology.core.time import Span, now
from metrology.health.assessment import Assessment
from metrology.health.baseline import Baseline
from metrology.health.diagnoses import DIAGNOSES
from metrology.health.measurement import DayMetrics, DayResult
from metrology.store import rows
from metrology.store.channels import id_of
from metrology.store.health import codec
from metrology.store.tables.health import (
    health_channel,
    health_day,
    health_detail,
    health_finding,
    health_run,
)

Numbers = Mapping[ChannelId, int]


def channel_numbers(connection: sa.Connection) -> dict[ChannelId, int]:
    """Every channel that has ever been assessed, in the order of their ids."""
    found = connection.execute(sa.select(health_channel))
    return dict(sorted((id_of(row), row.id) for row in found))


def save_channels(connection: sa.Connection, ids: Iterable[ChannelId]) -> dict[ChannelId, int]:
    numbers = channel_numbers(connection)
    new = sorted(set(ids) - numbers.keys())
    given = rows.insert(connection, health_channel, [channel._asdict() for channel in new])
    return numbers | dict(zip(new, given, strict=True))


def load_measurements(connection: sa.Connection, day: date) -> dict[ChannelId, DayMetrics]:
    found = connection.scalars(
        sa.select(health_detail.c.measurement).where(health_detail.c.day == day)
    )
    return {item.id: item for item in map(codec.unpack_measurement, found)}


def load_baselines(connection: sa.Connection, day: date) -> dict[int, Baseline]:
    """As the day left them, by channel number."""
    detail = health_detail.c
    found = connection.execute(sa.select(detail.channel_id, detail.memory).where(detail.day == day))
    return {number: codec.unpack_baseline(content) for number, content in found}


def baselines_before(
    connection: sa.Connection, day: date, numbers: Iterable[int]
) -> dict[int, tuple[date, Baseline]]:
    """Each channel's last assessed day before `day`, and the baseline that it left."""
    detail = health_detail.c
    query = sa.select(detail.channel_id, detail.day, detail.memory).join_from(
        health_channel,
        health_detail,
        (detail.channel_id == health_channel.c.id) & (detail.day == _nearest_day(day, later=False)),
    )
    found = rows.where_in(connection, query, health_channel.c.id, numbers)
    return {row.channel_id: (row.day, codec.unpack_baseline(row.memory)) for row in found}


def _nearest_day(day: date, later: bool) -> sa.ScalarSelect[date]:
    """For each channel of the enclosing query; one step in the index, however long its history."""
    own = health_day.c
    nearest = sa.select(sa.func.min(own.day) if later else sa.func.max(own.day))
    side = own.day > day if later else own.day < day
    return nearest.where(own.channel_id == health_channel.c.id, side).scalar_subquery()


def remove_channels(connection: sa.Connection, day: date, numbers: Iterable[int]) -> None:
    for batch in rows.batches(numbers):
        for table in (health_day, health_detail, health_finding):
            connection.execute(
                table.delete().where(table.c.day == day, table.c.channel_id.in_(batch))
            )


def add_measured(
    connection: sa.Connection,
    measured: Iterable[tuple[DayResult, str | None]],
    numbers: Numbers,
) -> None:
    """Each with its metadata key. `save_assessments` must follow in the same transaction."""
    light, bulky = [], []
    for item, metadata_key in measured:
        found = item.measurement
        key = {"day": found.day, "channel_id": numbers[found.id]}
        bulky.append({**key, **codec.pack_measured(item), "memory": b""})
        light.append(
            {
                **key,
                **dict.fromkeys(("good_for_arrival_times", "good_for_amplitudes"), False),
                "verdict": "do_not_use",
                "kind": found.kind,
                "availability_percent": found.coverage.availability_percent,
                "gaps": found.coverage.gaps,
                "overlaps": found.overlaps.count,
                "metadata_key": metadata_key,
            }
        )
    rows.insert_as_they_are(connection, health_day, light)
    rows.insert_as_they_are(connection, health_detail, bulky)


def save_assessments(
    connection: sa.Connection, day: date, assessments: list[Assessment], numbers: Numbers
) -> None:
    """Replace the verdicts, findings and baselines of the whole day."""
    names = ("verdict", "good_for_arrival_times", "good_for_amplitudes")
    verdicts = [{"number": numbers[j.id], **{n: getattr(j, n) for n in names}} for j in assessments]
    baselines = [
        {"number": numbers[j.id], "memory": codec.pack_baseline(j.baseline)} for j in assessments
    ]
    for table, values in ((health_day, verdicts), (health_detail, baselines)):
        chosen = (table.c.day == day) & (table.c.channel_id == sa.bindparam("number"))
        for batch in rows.batches(values):
            connection.execute(table.update().where(chosen), batch)
    connection.execute(health_finding.delete().where(health_finding.c.day == day))
    findings = (
        {"day": day, "channel_id": numbers[assessment.id], **values}
        for assessment in assessments
        for values in _finding_values(assessment, day)
    )
    rows.insert_as_they_are(connection, health_finding, findings)
    state = {"computed_at": now(), "needs_review": False}
    if not connection.execute(health_run.update().where(health_run.c.day == day), state).rowcount:
        connection.execute(health_run.insert(), {"day": day, **state})


def save_origin(
    connection: sa.Connection, day: date, author: str, files_keys: Mapping[int, str]
) -> None:
    """Record who measured an assessed day, and the state of each channel's files."""
    connection.execute(health_run.update().where(health_run.c.day == day), {"author": author})
    chosen = (health_day.c.day == day) & (health_day.c.channel_id == sa.bindparam("number"))
    for batch in rows.batches({"number": n, "files_key": key} for n, key in files_keys.items()):
        connection.execute(health_day.update().where(chosen), batch)


def _finding_values(assessment: Assessment, day: date) -> Iterable[rows.Values]:
    midnight = Span.of_day(day).lower
    for finding in assessment.findings:
        told = {
            n: getattr(finding, n) for n in ("code", "severity", "message", "cause", "evidence")
        }
        seconds = [
            [(time - midnight).total_seconds() for time in (span.lower, span.upper)]
            for span in finding.spans
        ]
        usual = finding.remedy == DIAGNOSES[finding.code].remedy
        told |= {"spans": seconds, "remedy": None if usual else finding.remedy}
        yield {**told, "since": assessment.since[finding.code], "cleared": False}
    for code, since in assessment.cleared.items():
        blank: rows.Values = {"severity": "info", "message": "", "cause": "", "evidence": {}}
        yield {**blank, "spans": [], "remedy": None, "code": code, "since": since, "cleared": True}


def ask_review_after(connection: sa.Connection, day: date, numbers: Iterable[int]) -> None:
    """Mark each channel's next stored day, which was assessed from a baseline now outdated."""
    query = sa.select(_nearest_day(day, later=True)).select_from(health_channel).distinct()
    following = {row[0] for row in rows.where_in(connection, query, health_channel.c.id, numbers)}
    for batch in rows.batches(following - {None}):
        marked = health_run.update().where(health_run.c.day.in_(batch))
        connection.execute(marked.values(needs_review=True))


def first_to_review(connection: sa.Connection, before: date) -> date | None:
    run = health_run.c
    day: date | None = connection.scalar(
        sa.select(sa.func.min(run.day)).where(run.needs_review, run.day < before)
    )
    return day
