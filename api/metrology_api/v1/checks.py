"""Checking metadata."""

from typing import Annotated

from fastapi import APIRouter, Query, UploadFile

from metrology.services.registry.checking import CheckResult, check_database, check_files
from metrology.services.registry.locations import OpenFile
from metrology_api.dependencies import Db, Engineer, Reader
from metrology_api.transfer import upload_name
from metrology_api.v1.parameters import AsOf, Channels

router = APIRouter(tags=["Registry"])

Ignored = Annotated[list[str] | None, Query(description="Leave out findings with this code.")]


@router.get("/check")
def check_served(
    database: Db, audience: Reader, pattern: Channels, as_of: AsOf = None, ignore: Ignored = None
) -> CheckResult:
    """The faults in what the database serves."""
    return check_database(database, pattern, as_of, ignore or (), audience=audience)


@router.post("/check")
def check_uploaded(
    user: Engineer, files: list[UploadFile], pattern: Channels, ignore: Ignored = None
) -> CheckResult:
    """The faults in metadata files of any format. Nothing is stored."""
    opened = (OpenFile(item.file, upload_name(item)) for item in files)
    return check_files(opened, pattern, ignore or ())
