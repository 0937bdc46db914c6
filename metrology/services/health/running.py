"""The daily run: plan the stations' days, measure them, and assess and store each day whole."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Literal

from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import Span, now
from metrology.formats.waveforms.archive import Archive
from metrology.health.limits import Policy
from metrology.health.measurement import DayResult
from metrology.health.spans import joined
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import INSIDER
from metrology.services.daily import configured_archive, requested_days
from metrology.services.database import Database
from metrology.services.health import assessing, selection
from metrology.services.health.network import NetworkSetup
from metrology.services.health.policy import load_policy
from metrology.services.health.reading import ChannelDayView, Tally, channel_days
from metrology.services.health.tasks import ChannelOutcome, StationTask, plan_day
from metrology.services.views import View
from metrology.services.workers import run_tasks
from metrology.store.health import queries
from metrology.store.health.records import ChannelDayRow

_KEPT = "any earlier results are kept"


@dataclass(frozen=True)
class RunRequest:
    """Without `first`: yesterday or, for the stale days, every stored day.

    `only` is "unfinished" to skip the stations that have sound results from a day's present
    files, and "stale" to redo just those whose metadata have changed since.
    """

    data: str | None = None
    first: date | None = None
    last: date | None = None
    pattern: Pattern = EVERYTHING
    limits: Path | None = None
    only: Literal["unfinished", "stale"] | None = None
    workers: int | None = None
    scheduler: str | None = None
    timeout_s: float = 60.0
    retries: int = 3
    author: str = "unknown"
    #: Whether the clocks are also followed by noise correlation.
    clocks: bool = False


class DaySummary(Tally):
    day: date


class RunResult(View):
    """`reviewed_days` counts the later days that were assessed again in the light of these."""

    author: str
    days: list[DaySummary]
    reviewed_days: int
    channels: list[ChannelDayView]
    findings: list[Finding]


def run_health(
    database: Database,
    request: RunRequest,
    with_channels: bool = True,
    progress: Callable[[DaySummary], None] = lambda _: None,
) -> RunResult:
    archive = configured_archive(request.data, request.timeout_s, request.retries)
    wanted = _days(database, request)
    policy = load_policy(request.limits)
    run = _DailyRun(database, request, archive, policy)
    summaries = []
    with closing(run_tasks(run.tasks(wanted), request.workers, request.scheduler)) as outcomes:
        for day, group in groupby(outcomes, key=lambda outcome: outcome.day):
            if summary := run.store(day, list(group)):
                summaries.append(summary)
                progress(summary)
    if not summaries and not (request.only and run.found_work) and request.only != "stale":
        when = f"on {wanted[0]}" if len(wanted) == 1 else f"from {wanted[0]} to {wanted[-1]}"
        raise NotFoundError(
            f"no channel {request.pattern} has metadata or data {when}", "check the day and --data"
        )
    reviewed = assessing.review(database)
    if request.clocks and summaries:
        run.remarks += _follow_clocks(database, request, summaries)
    shown = [summary.day for summary in summaries if with_channels]
    channels = [
        item
        for day in shown
        for item in channel_days(database, day, day, request.pattern, audience=INSIDER)
    ]
    return RunResult(
        author=request.author,
        days=summaries,
        reviewed_days=reviewed,
        channels=channels,
        findings=run.remarks,
    )


def _follow_clocks(
    database: Database, request: RunRequest, summaries: list[DaySummary]
) -> list[Finding]:
    """Audit the clocks of the assessed days, and count their verdicts again in `summaries`."""
    from metrology.services.audit.clocks import ClocksRequest, audit_clocks
    from metrology.services.audit.tasks import AuditSource

    source = AuditSource(
        request.data, request.workers, request.scheduler, request.timeout_s, request.retries
    )
    found: dict[tuple[str, str], Finding] = {}
    for span in joined((Span.of_day(summary.day) for summary in summaries), most=None):
        try:
            asked = ClocksRequest(span, pattern=request.pattern)
            findings = audit_clocks(database, asked, source).view.findings
        except (InputError, NotFoundError) as error:
            findings = [Finding("clocks_not_followed", "warning", "", error.message, error.remedy)]
        found |= {(finding.channel, finding.code): finding for finding in findings}
    for number, day in enumerate(summary.day for summary in summaries):
        stored = channel_days(database, day, day, request.pattern, False, audience=INSIDER)
        summaries[number] = DaySummary(day=day, **dict(Tally.of(c.verdict for c in stored)))
    return list(found.values())


def _days(database: Database, request: RunRequest) -> list[date]:
    today = now().date()
    if request.only == "stale" and request.first is None:
        with database.read() as connection:
            return [d for d in queries.assessed_days(connection) if d <= (request.last or today)]
    return requested_days(request.first, request.last)


def _has_new_data(task: StationTask, stored: list[ChannelDayRow]) -> bool:
    """Where the state of the files is not known, a day that was incomplete may have grown."""
    return any(
        row.files_key != task.files_key
        if row.files_key and task.files_key
        else row.availability_percent < 100
        for row in stored
    )


class _DailyRun:
    def __init__(self, database: Database, request: RunRequest, archive: Archive, policy: Policy):
        self._database, self._request = database, request
        self._archive, self._policy = archive, policy
        self._network = NetworkSetup(database, request.pattern)
        self.found_work = False
        self.remarks: list[Finding] = []
        self._remark_files(archive.foreign_files, "hold no waveforms that can be read")

    def _remark_files(self, paths: Sequence[Path], problem: str) -> None:
        if paths:
            names = ", ".join(path.name for path in paths[:3]) + (" ..." if paths[3:] else "")
            self._remark("foreign_files", "", f"{len(paths)} files {problem}: {names}")

    def tasks(self, wanted: list[date]) -> Iterator[StationTask]:
        only, pattern, keys = self._request.only, self._request.pattern, self._network.keys
        for day in wanted:
            stored = self._stored(day)
            stale = {c.station_id for c, row in stored.items() if keys.is_stale(c, row)}
            if only == "stale" and not stale:
                continue
            sound = {channel for channel, row in stored.items() if row.metadata_key is not None}
            begun = {channel.station_id for channel in sound}
            by_station = group_by(stored.items(), lambda item: item[0].station_id)
            epochs = self._network.epochs_on(day)
            for task in plan_day(day, epochs, self._archive, self._policy, pattern, stale):
                self.found_work = True
                done = task.station in begun and all(setup.id in sound for setup in task.setups)
                done = done and not _has_new_data(
                    task, [row for _, row in by_station[task.station]]
                )
                if task.station in stale or not (done or only == "stale"):
                    yield task
            passed_over = self._archive.passed_over(day, pattern)
            self._remark_files(passed_over, "are not read, as their names do not fit the archive")

    def _stored(self, day: date) -> dict[ChannelId, ChannelDayRow]:
        """The day's rows, as far as this run has to respect them. A plain rerun does not."""
        if not (self._request.only and self._database.exists):
            return {}
        with self._database.read() as connection:
            ids = selection.visible(connection, self._request.pattern, INSIDER)
            return {ids[row.channel_id]: row for row in queries.day_rows(connection, day, day, ids)}

    def store(self, day: date, outcomes: list[ChannelOutcome]) -> DaySummary | None:
        """None if the day turned out to have nothing in it."""
        only, pattern = self._request.only, self._request.pattern
        failed = self._failed_stations(day, outcomes)
        done = {outcome.station for outcome in outcomes} - failed
        fresh = [self._completed(item) for outcome in outcomes for item in outcome.measured]
        stored = self._stored(day)
        if not fresh and not stored:
            return None
        # Redoing old days must not wipe out results whose waveforms have left the archive.
        silent = (item.measurement.id for item, _ in fresh if not item.measurement.rate_hz)
        gone = {
            channel
            for channel in silent
            if channel in stored and stored[channel].availability_percent
        }
        for channel in sorted(gone):
            self._remark("data_gone", str(channel), f"{day} is no longer in the archive; {_KEPT}")
        if day == now().date():
            self._remark("day_not_over", "", f"the rest of {day} counts as a gap; run it again")

        def replaces(channel: ChannelId) -> bool:
            rerun = channel.station_id in done if only else channel.station_id not in failed
            return rerun and pattern.matches(channel) and channel not in gone

        keys = {outcome.station: outcome.files_key for outcome in outcomes if not outcome.failure}
        origin = self._request.author, pattern, keys
        assessments = assessing.store_day(self._database, day, fresh, replaces, *origin)
        tally = Tally.of(each.verdict for each in assessments if pattern.matches(each.id))
        return DaySummary(day=day, **dict(tally))

    def _failed_stations(self, day: date, outcomes: list[ChannelOutcome]) -> set[str]:
        failed = [outcome for outcome in outcomes if outcome.failure]
        blind = all(outcome.unreachable for outcome in outcomes)
        if blind or (len(failed) == len(outcomes) and not self._request.only):
            raise InputError(f"{day} is left as it was: {failed[0].failure}", "mend that and rerun")
        for outcome in failed:
            self._remark("not_fetched", outcome.station, f"{day}: {outcome.failure}; {_KEPT}")
        return {outcome.station for outcome in failed}

    def _completed(self, item: DayResult) -> tuple[DayResult, str | None]:
        """With what only the database knows: its calibrations, and the key of its metadata."""
        found = item.measurement
        found = replace(found, calibration=self._network.calibration_state(found.id, found.day))
        key = None if found.failure else self._network.keys.of(found.id, found.day)
        return replace(item, measurement=found), key

    def _remark(self, code: str, subject: str, message: str) -> None:
        self.remarks.append(Finding(code, "warning", subject, message))
