"""Downloading the served metadata."""

from fastapi import APIRouter, Response

from metrology.core.time import Span
from metrology.inventory.selection import Query
from metrology.services.registry.exporting import ExportFormat, export_download
from metrology_api.dependencies import Db, Reader
from metrology_api.transfer import attachment, new_spool, spooled
from metrology_api.v1.parameters import AsOf, Channels, Time

router = APIRouter(tags=["Registry"])


@router.get("/export", response_class=Response)
def export(
    database: Db,
    audience: Reader,
    pattern: Channels,
    format: ExportFormat = "stationxml",
    time: Time | None = None,
    as_of: AsOf = None,
) -> Response:
    """StationXML, SAC PZ and RESP come as one file; CSS and the archive as a zip.

    The header Metrology-Findings lists the codes of anything that could not be written as it is.
    """
    query = Query.of(pattern, Span.instant_or_always(time), as_of)
    spool = new_spool()
    download = export_download(database, query, format, audience, spool)
    headers = attachment(download.file_name)
    if codes := sorted({finding.code for finding in download.findings}):
        headers["Metrology-Findings"] = ", ".join(codes)
    return spooled(spool, download.media_type, headers)
