"""Importing metadata files."""

from typing import Annotated

from fastapi import APIRouter, Form, UploadFile

from metrology.services.database import Signature
from metrology.services.registry.importing import (
    ImportResult,
    OnOverlap,
    import_sources,
    read_upload,
)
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
    reason: Annotated[str, Form()] = "",
) -> ImportResult:
    """Import metadata in any format: all of it, or none."""
    sources = [read_upload(upload.file, upload_name(upload)) for upload in files]
    return import_sources(database, sources, Signature(user.name, reason), on_overlap, dry_run)
