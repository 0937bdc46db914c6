"""Arrays and quarries, the processors' daily run, and its stored results."""

from datetime import date
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from pydantic import BeforeValidator, Field

from metrology.core.time import Span, parse_day
from metrology.services.database import Signature
from metrology.services.processing import locating
from metrology.services.processing.daily import quarries, reading, setups, staleness
from metrology.services.processing.daily.reading import (
    BlastPage,
    ResultQuery,
    RunView,
    StoredDepth,
    StoredFamily,
)
from metrology.services.processing.daily.running import (
    ProcessingRequest,
    ProcessingResult,
    run_processors,
)
from metrology.services.processing.daily.setups import ArraySetup, QuarrySetup
from metrology.services.processing.outputs import ProcessorOutput
from metrology.services.processing.templates import TemplateView
from metrology.services.views import Page
from metrology_api.dependencies import Db, Engineer, Reader
from metrology_api.v1.parameters import PAGE_SIZE, Body, Limit, Offset, Reasoned, Time

router = APIRouter(prefix="/processing", tags=["Processors"])

Name = Annotated[str | None, Query(description="Of an array, a quarry or an event.")]


async def _span(start: Time | None = None, end: Time | None = None) -> Span:
    return Span(start, end)


During = Annotated[Span, Depends(_span)]


async def _query(
    span: During, name: Name = None, offset: Offset = 0, limit: Limit = PAGE_SIZE
) -> ResultQuery:
    return ResultQuery(name, span, offset, limit)


Paged = Annotated[ResultQuery, Depends(_query)]


class NamedSetup(Reasoned):
    name: str


class NewThreshold(NamedSetup):
    threshold: float


class ProcessingDay(Body):
    day: Annotated[date, BeforeValidator(lambda value: parse_day(str(value)))]
    arrays: list[str] = Field([], description="With neither arrays nor quarries, all are run.")
    quarries: list[str] = Field([])
    stale: bool = Field(False, description="Redo only what is stale on that day, depths too.")


def _image(output: ProcessorOutput[Any]) -> Response:
    return Response(output.png(), media_type="image/png")


@router.get("/arrays")
def list_arrays(
    database: Db, audience: Reader, offset: Offset = 0, limit: Limit = PAGE_SIZE
) -> Page[ArraySetup]:
    """The arrays that are processed every day."""
    return Page[ArraySetup].of(setups.list_arrays(database, audience=audience), offset, limit)


@router.post("/arrays")
def define_array(database: Db, user: Engineer, body: ArraySetup, reason: str = "") -> ArraySetup:
    """Store an array with its options for PMCC, or replace them."""
    return setups.define_array(database, body, Signature(user.name, reason))


@router.post("/arrays/retire")
def retire_array(database: Db, user: Engineer, body: NamedSetup) -> ArraySetup:
    """Stop processing an array. Its stored families stay."""
    return setups.retire_array(database, body.name, Signature(user.name, body.reason))


@router.post("/quarries")
def define_quarry(database: Db, user: Engineer, body: QuarrySetup, reason: str = "") -> QuarrySetup:
    """Set how the blasts of a quarry that has a template are confirmed."""
    return setups.define_quarry(database, body, Signature(user.name, reason))


@router.get("/quarries/shares")
def get_shares(database: Db, audience: Reader, name: str, span: During) -> quarries.QuarryShares:
    """The share of a quarry's matches that sound confirmed, by correlation."""
    return quarries.quarry_shares(database, name, span, audience=audience).view


@router.get("/quarries/shares/plot", response_class=Response)
def draw_shares(database: Db, audience: Reader, name: str, span: During) -> Response:
    return _image(quarries.quarry_shares(database, name, span, audience=audience))


@router.post("/quarries/threshold")
def set_threshold(database: Db, user: Engineer, body: NewThreshold) -> Page[TemplateView]:
    """Give all the templates of a quarry this threshold."""
    signature = Signature(user.name, body.reason)
    return Page[TemplateView].of(
        quarries.set_threshold(database, body.name, body.threshold, signature)
    )


@router.post("/runs")
def run_processing(database: Db, user: Engineer, body: ProcessingDay) -> ProcessingResult:
    """Process one day of the archive that METROLOGY_HEALTH_DATA names, and wait for the result."""
    request = ProcessingRequest(
        first=body.day,
        arrays=body.arrays,
        quarries=body.quarries,
        only="stale" if body.stale else None,
        workers=1,
        author=user.name,
    )
    return run_processors(database, request)


@router.get("/runs")
def list_runs(database: Db, audience: Reader, query: Paged) -> Page[RunView]:
    """The stored days and depths, with the registry's change and the settings of each."""
    return reading.list_runs(database, None, query, audience=audience)


@router.get("/stale")
def list_stale_results(
    database: Db, audience: Reader, offset: Offset = 0, limit: Limit = PAGE_SIZE
) -> Page[staleness.StaleResult]:
    """The results whose metadata have changed since they were made."""
    return staleness.list_stale(database, offset, limit, audience=audience)


@router.get("/families")
def list_families(database: Db, audience: Reader, query: Paged) -> Page[StoredFamily]:
    """The stored families, by time."""
    return reading.stored_families(database, query, audience=audience).view


@router.get("/families/plot", response_class=Response)
def draw_families(database: Db, audience: Reader, span: During, name: Name = None) -> Response:
    """Back-azimuth and speed against time, and a polar plot."""
    return _image(reading.stored_families(database, ResultQuery(name, span), audience=audience))


@router.get("/blasts")
def list_blasts(database: Db, audience: Reader, query: Paged) -> BlastPage:
    """The stored blasts, by time."""
    return reading.stored_blasts(database, query, audience=audience).view


@router.get("/blasts/plot", response_class=Response)
def draw_blasts(database: Db, audience: Reader, span: During, name: Name = None) -> Response:
    return _image(reading.stored_blasts(database, ResultQuery(name, span), audience=audience))


@router.get("/depths")
def list_depths(database: Db, audience: Reader, query: Paged) -> Page[StoredDepth]:
    """The stored depths, by origin time."""
    return reading.stored_depths(database, query, audience=audience).view


@router.get("/depths/plot", response_class=Response)
def draw_depths(database: Db, audience: Reader, span: During) -> Response:
    return _image(reading.stored_depths(database, ResultQuery(None, span), audience=audience))


@router.get("/locations")
def locate(
    database: Db,
    audience: Reader,
    array: Annotated[list[str], Query(max_length=12, description="Two or more names.")],
    day: Annotated[date, BeforeValidator(lambda value: parse_day(str(value)))],
) -> locating.Locations:
    """Sources where the arrays' stored families of one day cross."""
    span = Span.of_day(day)
    return locating.locate_families(
        reading.array_families(database, array, span, audience=audience), span
    ).view
