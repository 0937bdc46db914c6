"""The daily run: plan the stations' days, measure them, and judge and store each day whole."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path
from typing import Literal

from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import now
from metrology.formats.files import load_path
from metrology.formats.health_limits import read_policy
from metrology.formats.waveform_archive import Archive, open_archive
from metrology.health.limits import Policy
from metrology.services.audience import INSIDER
from metrology.services.database import Database
from metrology.services.health import judging, selection
from metrology.services.health.network import Network
from metrology.services.health.reading import ChannelDay, Tally, channel_days
from metrology.services.health.settings import load_health_settings
from metrology.services.health.tasks import Outcome, StationTask, plan_day
from metrology.services.health.workers import run_tasks
from metrology.services.views import View
from metrology.store.health import queries

_FIRST_DAY = date(1900, 1, 1)


@dataclass(frozen=True)
class RunRequest:
    """Without `first`: yesterday or, for the stale days, every stored day.

    `only` is "unfinished" to skip the stations that have sound results for a day, and "stale" to
    redo just those whose metadata have changed since.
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


class DaySummary(Tally):
    day: date


class RunResult(View):
    """`reviewed_days` counts the later days that were judged again in the light of these."""

    days: list[DaySummary]
    reviewed_days: int
    channels: list[ChannelDay]
    findings: list[Finding]


def run_health(
    database: Database,
    request: RunRequest,
    with_channels: bool = True,
    progress: Callable[[DaySummary], None] = lambda _: None,
) -> RunResult:
    settings = load_health_settings()
    if not (source := request.data or settings.health_data):
        raise InputError("no archive is named; give --data, or set METROLOGY_HEALTH_DATA")
    wanted = _days(database, request)
    limits = request.limits or settings.health_limits
    policy = read_policy(load_path(limits)) if limits else Policy()
    run = _Run(database, request, open_archive(source, request.timeout_s, request.retries), policy)
    summaries = []
    with closing(run_tasks(run.tasks(wanted), request.workers, request.scheduler)) as outcomes:
        for day, group in groupby(outcomes, key=lambda outcome: outcome.day):
            if summary := run.store(day, list(group)):
                summaries.append(summary)
                progress(summary)
    if not summaries and not (request.only and run.found_work) and request.only != "stale":
        when = f"on {wanted[0]}" if len(wanted) == 1 else f"from {wanted[0]} to {wanted[-1]}"
        raise NotFoundError(
            f"no channel {request.pattern} has metadata or data {when}; check the day and --data"
        )
    reviewed = judging.review(database)
    shown = [summary.day for summary in summaries if with_channels]
    channels = [item for day in shown for item in channel_days(database, day, day, request.pattern)]
    return RunResult(
        days=summaries, reviewed_days=reviewed, channels=channels, findings=run.remarks
    )


def _days(database: Database, request: RunRequest) -> list[date]:
    today = now().date()
    if request.only == "stale" and request.first is None:
        with database.read() as connection:
            return [d for d in queries.judged_days(connection) if d <= (request.last or today)]
    first = request.first or today - timedelta(days=1)
    last = request.last or first
    selection.require_order(first, last)
    if first < _FIRST_DAY or last > today:
        wrong = first if first < _FIRST_DAY else last
        raise InputError(f"there can be no records of {wrong}; give a day from 1900 to today")
    return selection.each_day(first, last)


class _Run:
    def __init__(self, database: Database, request: RunRequest, archive: Archive, policy: Policy):
        self._database, self._request = database, request
        self._archive, self._policy = archive, policy
        self._network = Network(database, request.pattern)
        self.found_work = False
        self.remarks: list[Finding] = []
        if foreign := archive.foreign_files:
            names = ", ".join(path.name for path in foreign[:3]) + (" ..." if foreign[3:] else "")
            self._remark("foreign_files", "", f"{len(foreign)} files hold no miniSEED: {names}")

    def tasks(self, wanted: list[date]) -> Iterator[StationTask]:
        for day in wanted:
            sound, stale = self._stored(day) if self._request.only else (set(), set())
            if self._request.only == "stale" and not stale:
                continue
            epochs = self._network.epochs_on(day)
            for task in plan_day(
                day, epochs, self._archive, self._policy, self._request.pattern, stale
            ):
                self.found_work = True
                own = {setup.id for setup in task.setups}
                done = own <= sound and any(c.station_id == task.station for c in own or sound)
                if task.station in stale or not (done or self._request.only == "stale"):
                    yield task

    def _stored(self, day: date) -> tuple[set[ChannelId], set[str]]:
        """The channels that have results for the day, and the stations with stale ones."""
        if not self._database.exists:
            return set(), set()
        with self._database.read() as connection:
            ids = selection.visible(connection, self._request.pattern, INSIDER)
            found = {
                ids[row.channel_id]: row for row in queries.day_rows(connection, day, day, ids)
            }
        stale = {c.station_id for c, row in found.items() if self._network.keys.is_stale(c, row)}
        return {channel for channel, row in found.items() if row.metadata_key is not None}, stale

    def store(self, day: date, outcomes: list[Outcome]) -> DaySummary | None:
        """None if the day turned out to have nothing in it."""
        failed = {outcome.station: outcome.failure for outcome in outcomes if outcome.failure}
        if len(failed) == len(outcomes) and not self._request.only:
            raise InputError(f"{day} is left as it was: {outcomes[0].failure}; mend that and rerun")
        for station, failure in failed.items():
            self._remark("not_fetched", station, f"{day}: {failure}; earlier results are kept")
        if day == now().date():
            self._remark(
                "day_not_over", "", f"{day} is not over, so the rest of it counts as a gap"
            )
        fresh = [
            (
                replace(item, measurement=replace(found, calibration=calibration)),
                None if found.failure else self._network.keys.of(found.id, day),
            )
            for outcome in outcomes
            for item in outcome.measured
            for found in [item.measurement]
            for calibration in [self._network.calibration_state(found.id, day)]
        ]
        done = {outcome.station for outcome in outcomes} - failed.keys()
        if not fresh and not self._request.only:
            return None

        def replaces(channel: ChannelId) -> bool:
            rerun = channel.station_id in done or not (
                self._request.only or channel.station_id in failed
            )
            return rerun and self._request.pattern.matches(channel)

        judgements = judging.store_day(self._database, day, fresh, replaces)
        tally = Tally.of(j.verdict for j in judgements if self._request.pattern.matches(j.id))
        return DaySummary(day=day, **dict(tally))

    def _remark(self, code: str, subject: str, message: str) -> None:
        self.remarks.append(Finding(code, "warning", subject, message))
