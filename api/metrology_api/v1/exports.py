"""Downloading the served metadata."""

from textwrap import shorten
from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from metrology.core.time import Span
from metrology.inventory.selection import Query
from metrology.services.registry.exporting import (
    ExportFormat,
    ExportResult,
    export_download,
    preview_export,
)
from metrology_api.dependencies import Db, Reader
from metrology_api.errors import is_navigation
from metrology_api.transfer import attachment, new_spool, spooled
from metrology_api.v1.parameters import AsOf, Channels, Time

router = APIRouter(tags=["Registry"])


_LOSSES = ("not_exported", "export_differs")
#: Proxies limit the length of a header.
_HEADER_CHARACTERS = 2000


@router.get("/export", response_class=Response)
def export(
    request: Request,
    database: Db,
    audience: Reader,
    pattern: Channels,
    format: ExportFormat = "stationxml",
    time: Time | None = None,
    as_of: AsOf = None,
    anyway: bool = False,
) -> Response:
    """CSS and the archive come as a zip, and every other format as one file.

    The header Metrology-Findings lists the codes of anything that could not be written as it is,
    and Metrology-Not-Exported the channels with an epoch left out. `/export/findings` has the
    details. A browser is first sent to a page that shows any loss, unless `anyway` is true.
    """
    query = Query.of(pattern, Span.instant_or_always(time), as_of)
    spool = new_spool()
    download = export_download(database, query, format, audience, spool)
    findings = download.result.findings
    has_loss = any(item.code in _LOSSES and item.severity != "info" for item in findings)
    if has_loss and is_navigation(request) and not anyway:
        spool.close()
        return RedirectResponse(f"/export?{request.url.query}", 303)
    headers = attachment(download.result.files[0])
    if codes := sorted({item.code for item in findings}):
        headers["Metrology-Findings"] = ", ".join(codes)
    if lost := sorted({quote(item.channel) for item in findings if item.code == "not_exported"}):
        headers["Metrology-Not-Exported"] = shorten(", ".join(lost), _HEADER_CHARACTERS)
    return spooled(spool, download.media_type, headers)


@router.get("/export/findings")
def export_findings(
    database: Db,
    audience: Reader,
    pattern: Channels,
    format: ExportFormat = "stationxml",
    time: Time | None = None,
    as_of: AsOf = None,
) -> ExportResult:
    """What the same request to `/export` leaves out or alters, and by how much."""
    query = Query.of(pattern, Span.instant_or_always(time), as_of)
    return preview_export(database, query, format, audience=audience)
