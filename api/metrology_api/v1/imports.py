"""Importing metadata files."""

from typing import Annotated

from fastapi import APIRouter, Form, UploadFile

from metrology.services.database import Signature
from metrology.services.registry.importing import (
    Hints,
    ImportResult,
    OnOverlap,
    import_sources,
    read_files,
)
from metrology.services.registry.locations import OpenFile
from metrology_api.dependencies import Db, Engineer
from metrology_api.transfer import upload_name

router = APIRouter(tags=["Registry"])


@router.post("/imports")
def import_files(
    database: Db,
    user: Engineer,
    files: list[UploadFile],
    on_overlap: Annotated[OnOverlap, Form()] = "refuse",
    dry_run: Annotated[bool, Form()] = False,
    replace: Annotated[bool, Form(description="Remove what the files no longer list.")] = False,
    map: Annotated[list[str] | None, Form(description="FIELD=COLUMN, for a table.")] = None,
    set: Annotated[list[str] | None, Form(description="FIELD=VALUE, for every row.")] = None,
    encoding: Annotated[str | None, Form(description="For text that marks none.")] = None,
    channel: Annotated[str | None, Form(description="For SAC PZ that names none.")] = None,
    reason: Annotated[str, Form()] = "",
) -> ImportResult:
    """Import metadata in any format, or tables in CSV or xlsx: all of it, or none."""
    hints = Hints.parse(channel, encoding, map or [], set or [])
    sources = read_files((OpenFile(item.file, upload_name(item)) for item in files), hints)
    return import_sources(
        database, sources, Signature(user.name, reason, dry_run), on_overlap, replace
    )
