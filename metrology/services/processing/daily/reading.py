"""Listing and drawing the stored families, blasts and depths."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING, Any, TypeVar

from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import ALWAYS, Span
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.processing.blast_results import BlastView
from metrology.services.processing.bulletins import Marking, marked_quakeml, match_bulletin
from metrology.services.processing.daily.staleness import Outdating, visible_runs
from metrology.services.processing.depth_results import DepthResult
from metrology.services.processing.locating import ArrayFamilies
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.services.processing.pmcc import ArrayView, FamilyView, css_arrivals
from metrology.services.views import Page, View, paged
from metrology.store import processing
from metrology.store.processing import RunKind, StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Provenance(View):
    """`change` is the registry's last change that was used. `stale` if it has changed since."""

    change: int
    stale: bool


class StoredFamily(Provenance, FamilyView):
    array: str


class StoredBlast(Provenance, BlastView):
    pass


class StoredDepth(Provenance, DepthResult):
    event: str
    origin_time: datetime
    latitude: float
    longitude: float


class RunView(Provenance):
    """An array's or a quarry's day, or a depth, with the settings that it was made with."""

    kind: RunKind
    name: str
    day: date
    author: str
    made_at: datetime
    settings: dict[str, Any]
    channels: list[str]


class BlastPage(Page[StoredBlast]):
    findings: list[Finding]


@dataclass(frozen=True)
class ResultQuery:
    """Of the array, quarry or event `name`, or of all; those that start within `span`."""

    name: str | None = None
    span: Span = ALWAYS
    offset: int = 0
    limit: int | None = None

    def __post_init__(self) -> None:
        if self.span.is_empty:
            raise InputError(f"{self.span} is empty", "give an end after the start")


Stored = TypeVar("Stored", bound=Provenance)


def list_runs(
    database: Database, kind: RunKind | None, query: ResultQuery, *, audience: Audience
) -> Page[RunView]:
    with database.read() as connection:
        found = processing.load_runs(connection, kind, query.name, *_days(query.span))
        runs = [
            r
            for r in visible_runs(connection, found, audience)
            if Span.of_day(r.day).overlaps(query.span)
        ]
        outdating = Outdating(connection)
        items = [
            RunView(
                **vars(run),
                stale=bool(outdating.causes(run)),
                channels=sorted({str(each.pattern) for each in run.inputs}),
            )
            for run in paged(runs, query.offset, query.limit)
        ]
    return Page[RunView](items=items, total=len(runs), offset=query.offset)


def stored_families(
    database: Database, query: ResultQuery, *, audience: Audience
) -> ProcessorOutput[Page[StoredFamily]]:
    items, total, runs = _load(database, "array", "array", StoredFamily, query, audience)
    elements = {run.name: ChannelId.parse(run.summary["array"]["elements"][0]) for run in runs}

    def figure() -> "Figure":
        from metrology.plots.stored import families_figure

        return families_figure(items, ", ".join(elements), _drawn(query, runs))

    return ProcessorOutput(
        Page[StoredFamily](items=items, total=total, offset=query.offset),
        Table.of(StoredFamily, items),
        figure,
        arrivals=lambda: css_arrivals((each, elements[each.array]) for each in items),
    )


def array_families(
    database: Database, names: Sequence[str], span: Span, *, audience: Audience
) -> list[ArrayFamilies]:
    """Each array's stored families, for a location."""
    found = []
    for name in names:
        items, _, runs = _load(
            database, "array", "array", StoredFamily, ResultQuery(name, span), audience
        )
        if not runs:
            raise NotFoundError(
                f"array {name!r} has no stored day then", "run `metrology process run`"
            )
        found.append(ArrayFamilies(ArrayView(**runs[0].summary["array"]).centre, items))
    return found


def stored_blasts(
    database: Database, query: ResultQuery, marking: Marking | None = None, *, audience: Audience
) -> ProcessorOutput[BlastPage]:
    found, total, runs = _load(database, "quarry", "quarry", StoredBlast, query, audience)
    marking = marking or Marking()
    match = match_bulletin(found, marking.bulletin)
    items, findings = match.named_in(found), list(match.conflicts.values())

    def figure() -> "Figure":
        from metrology.plots.stored import blasts_figure

        return blasts_figure(items, _drawn(query, runs))

    return ProcessorOutput(
        BlastPage(items=items, total=total, offset=query.offset, findings=findings),
        Table.of(StoredBlast, items, without=("infrasound", "s_over_p_bands")),
        figure,
        lambda: marked_quakeml(items, marking, match),
    )


def stored_depths(
    database: Database, query: ResultQuery, *, audience: Audience
) -> ProcessorOutput[Page[StoredDepth]]:
    items, total, runs = _load(database, "depth", "event", StoredDepth, query, audience)

    def figure() -> "Figure":
        from metrology.plots.stored import depths_figure

        return depths_figure(items, _drawn(query, runs))

    page = Page[StoredDepth](items=items, total=total, offset=query.offset)
    return ProcessorOutput(page, Table.of(StoredDepth, items, without=("epochs",)), figure)


def _load(
    database: Database,
    kind: RunKind,
    name_key: str,
    view: type[Stored],
    query: ResultQuery,
    audience: Audience,
) -> tuple[list[Stored], int, list[StoredRun]]:
    """A stretch of the results, how many there are in all, and the runs of those days."""
    with database.read() as connection:
        found = processing.load_runs(connection, kind, query.name, *_days(query.span))
        runs = visible_runs(connection, found, audience)
        if query.name is not None and not runs:
            ever = processing.load_runs(connection, kind, query.name)
            if not visible_runs(connection, ever, audience):
                raise NotFoundError(
                    f"nothing is stored for the {name_key} {query.name!r}",
                    "check the name; `metrology process list` shows what is stored",
                )
        shown, total = processing.load_results(
            connection, runs, query.span, query.offset, query.limit
        )
        outdating = Outdating(connection)
        stale = {id: bool(outdating.causes(run)) for id, run in {r.id: r for r, _ in shown}.items()}
    items = [
        view.model_validate(
            each | {name_key: run.name, "change": run.change, "stale": stale[run.id]}
        )
        for run, each in shown
    ]
    return items, total, runs


def _days(span: Span) -> tuple[date, date]:
    """A family may start just before the day to which it belongs."""
    return span.lower.date(), min(span.upper.date(), date.max - timedelta(1)) + timedelta(1)


def _drawn(query: ResultQuery, runs: Sequence[StoredRun]) -> Span:
    """The span that was asked for; where it is open, as far as the stored days go."""
    if not runs:
        raise NotFoundError("nothing is stored for that time", "run `metrology process run`")
    first, last = Span.of_day(runs[0].day).lower, Span.of_day(runs[-1].day).upper
    return Span(query.span.start or first, query.span.end or last)
