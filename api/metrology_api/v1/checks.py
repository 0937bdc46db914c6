"""Checking metadata."""

from typing import Annotated

from fastapi import APIRouter, Query, UploadFile
from pydantic import Field

from metrology.core.ids import Pattern
from metrology.services.registry import fixing
from metrology.services.registry.checking import CheckResult, check_database, check_files
from metrology.services.registry.locations import OpenFile
from metrology_api.dependencies import Db, Engineer, Reader
from metrology_api.transfer import upload_name
from metrology_api.v1.parameters import AsOf, Channels, Edit, Time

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


class FindingsChoice(Edit):
    channel: str = Field("*", description="NET.STA.LOC.CHA with * and ?")


class FixRequest(FindingsChoice):
    ignore: list[str] = Field([], description="Leave findings with these codes alone.")


class AcceptRequest(FindingsChoice):
    code: str
    time: Time | None = Field(None, description="Only the epochs that hold at this time.")


@router.post("/check/fixes")
def fix_findings(database: Db, user: Engineer, body: FixRequest) -> fixing.FixResult:
    """Recompute the normalisation factors and sensitivities that have only one answer."""
    signature, pattern = body.signed(user), Pattern.parse(body.channel)
    return fixing.fix_findings(database, signature, pattern, body.ignore)


@router.post("/check/acceptances")
def accept_findings(database: Db, user: Engineer, body: AcceptRequest) -> fixing.AcceptResult:
    """Accept findings, with a reason. Each then stays quiet until its numbers change."""
    signature, pattern = body.signed(user), Pattern.parse(body.channel)
    return fixing.accept_findings(database, signature, body.code, pattern, body.time)
