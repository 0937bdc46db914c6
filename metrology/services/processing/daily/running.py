"""The daily run of the processors: plan each day, work it out, store it and grade its blasts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date, timedelta

from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.services.access.audience import INSIDER
from metrology.services.daily import configured_archive, requested_days
from metrology.services.database import Database
from metrology.services.processing.daily.depths import redo_stale_depths
from metrology.services.processing.daily.grading import grade_day
from metrology.services.processing.daily.planning import DayPlan, Only
from metrology.services.processing.daily.setups import load_arrays, load_quarries
from metrology.services.processing.daily.staleness import stale_results
from metrology.services.processing.daily.tasks import DayOutcome, DayTask
from metrology.services.views import View
from metrology.services.workers import run_tasks
from metrology.store import processing
from metrology.store.processing import RunKind, StoredRun


@dataclass(frozen=True)
class ProcessingRequest:
    """Without `first`: yesterday or, for what is stale, any day. Without names: all of them.

    `only` is "unfinished" to skip what is stored from the same files, settings and metadata, and
    "stale" to redo just that whose metadata have changed since.
    """

    data: str | None = None
    first: date | None = None
    last: date | None = None
    arrays: Sequence[str] = ()
    quarries: Sequence[str] = ()
    only: Only = None
    workers: int | None = None
    scheduler: str | None = None
    timeout_s: float = 60.0
    retries: int = 3
    author: str = "unknown"


class RunSummary(View):
    """`results` counts the families, the blasts or the depth. `change` is the registry's last."""

    kind: RunKind
    name: str
    day: date
    change: int
    results: int
    findings: list[Finding]


class ProcessingResult(View):
    """`findings` name what could not be run; its earlier results are kept."""

    runs: list[RunSummary]
    findings: list[Finding]


def run_processors(
    database: Database,
    request: ProcessingRequest,
    progress: Callable[[RunSummary], None] = lambda _: None,
) -> ProcessingResult:
    result = ProcessingResult(runs=[], findings=[])

    def note(outcome: DayOutcome) -> None:
        run = outcome.run
        if outcome.failure:
            message = f"{run.kind} {run.name!r} is left as it was on {run.day}: {outcome.failure}"
            result.findings.append(Finding("not_processed", "warning", "", message))
        else:
            result.runs.append(_summary(run, len(outcome.results), outcome.findings))
            progress(result.runs[-1])

    tasks = _tasks(database, request, _days(database, request))
    with closing(run_tasks(tasks, request.workers, request.scheduler)) as outcomes:
        for outcome in outcomes:
            if not outcome.failure:
                _store(database, outcome)
            note(outcome)
    if request.only == "stale" and not (request.arrays or request.quarries):
        span = (request.first or date.min, request.last or request.first or date.max)
        for outcome in redo_stale_depths(database, *span, request.author):
            note(outcome)
        result.findings.extend(_retired(database, *span))
    if result.findings and not result.runs and not request.only:
        raise InputError(result.findings[0].message)
    return result


def _retired(database: Database, first: date, last: date) -> Iterator[Finding]:
    """The arrays and quarries that stay stale, because they are no longer defined."""
    with database.read() as connection:
        defined = {("array", each.name) for each in load_arrays(connection)}
        defined |= {("quarry", each.name) for each in load_quarries(connection)}
        stale = stale_results(connection, audience=INSIDER)
    left = {(r.kind, r.name) for r in stale if r.kind != "depth" and first <= r.day <= last}
    for kind, name in sorted(left - defined):
        message = f"{kind} {name!r} is retired, so the results that rest on it stay stale"
        yield Finding("not_processed", "warning", "", message, "define it again to redo them")


def _days(database: Database, request: ProcessingRequest) -> list[date]:
    if request.only != "stale" or request.first:
        return requested_days(request.first, request.last)
    with database.read() as connection:
        stale = stale_results(connection, audience=INSIDER)
    return sorted({r.day for r in stale if r.kind != "depth" and r.day <= (request.last or r.day)})


def _tasks(database: Database, request: ProcessingRequest, days: list[date]) -> Iterator[DayTask]:
    everything = not (request.arrays or request.quarries)
    with database.read() as connection:
        arrays = load_arrays(connection, request.arrays) if everything or request.arrays else []
        named = request.quarries
        quarries = load_quarries(connection, named) if everything or named else []
    if not days or (request.only == "stale" and not (arrays or quarries)):
        return
    if not (arrays or quarries):
        raise NotFoundError(
            "no array or quarry is defined",
            "use `metrology array define` or `metrology blast add-template`",
        )
    archive = configured_archive(request.data, request.timeout_s, request.retries)
    for day in days:
        with database.read() as connection:
            plan = DayPlan(connection, archive, day, request.only, request.author)
            tasks = list(plan.tasks(arrays, quarries))
        yield from tasks


def _store(database: Database, outcome: DayOutcome) -> None:
    """In one transaction with the grades that depend on it, so that a kill leaves them alike."""
    run = outcome.run
    with database.write() as connection:
        earlier = processing.load_runs(connection, run.kind, run.name, run.day, run.day)
        processing.remove_runs(connection, earlier)
        processing.add_run(connection, run, outcome.results)
        for day in (run.day - timedelta(days=1), run.day):
            grade_day(connection, day)


def _summary(run: StoredRun, results: int, findings: Sequence[Finding]) -> RunSummary:
    return RunSummary(
        kind=run.kind,
        name=run.name,
        day=run.day,
        change=run.change,
        results=results,
        findings=list(findings),
    )
