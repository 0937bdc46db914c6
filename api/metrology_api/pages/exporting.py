"""What a download leaves out or alters, shown before it is saved."""

from fastapi import APIRouter, Response

from metrology.core.errors import NotFoundError
from metrology.core.findings import Finding
from metrology.core.time import Span
from metrology.inventory.selection import Query
from metrology.services.registry.exporting import ExportFormat, ExportResult, preview_export
from metrology.services.views import Page
from metrology_api.pages.screens import ROWS, KnownOn, Reading, Skip
from metrology_api.v1.parameters import Channels, Time

router = APIRouter()


@router.get("/export")
def export_page(
    screen: Reading,
    pattern: Channels,
    as_of: KnownOn,
    format: ExportFormat = "stationxml",
    time: Time | None = None,
    offset: Skip = 0,
) -> Response:
    query = Query.of(pattern, Span.instant_or_always(time), as_of)
    try:
        result = preview_export(screen.database, query, format, audience=screen.audience)
    except NotFoundError:
        result = ExportResult(format=format, epochs=0, files=[], findings=[])
    ordered = sorted(
        result.findings, key=lambda f: (f.code != "not_exported", f.severity == "info")
    )
    asked = {"channel": str(pattern), "format": format, "time": time, "as_of": as_of}
    page = Page[Finding].of(ordered, offset, ROWS)
    return screen.render("export", result=result, page=page, asked=asked)
