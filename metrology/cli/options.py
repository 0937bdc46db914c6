"""The options that many commands share, so that each is spelt and explained once."""

import getpass
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.core.time import parse_time

if TYPE_CHECKING:
    from metrology.services.database import Database, Signature


class Panel(StrEnum):
    """The sections of `metrology --help`, in their order."""

    START = "Start"
    REGISTRY = "Ask the registry"
    EDIT = "Change the registry"
    CALIBRATION = "Calibrate"
    HEALTH = "Daily health"
    PROCESSING = "Process"
    OPERATE = "Operate"


Db = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="PATH_OR_URL",
        help="The database. Default: METROLOGY_DB, else metrology.db in the working folder.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 if any finding is an error.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what would change.")]
DataTime = Annotated[
    str | None, typer.Option("--time", metavar="TIME", help="The time of the data. Default: now.")
]
Author = Annotated[
    str | None,
    typer.Option(
        "--author",
        envvar="METROLOGY_AUTHOR",
        metavar="NAME",
        help="Who makes the change. Default: the login name.",
    ),
]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the change log.")]
Channels = Annotated[
    str,
    typer.Option("--channel", metavar="PATTERN", help="Only these channels.", show_default=False),
]
Holding = Annotated[
    str | None,
    typer.Option("--time", metavar="TIME", help="Only the epochs that hold at this time."),
]
AsOf = Annotated[
    str | None,
    typer.Option("--as-of", metavar="TIME", help="Answer as the database would have at this time."),
]


def optional_time(text: str | None) -> datetime | None:
    return None if text is None else parse_time(text)


def database(location: str | None) -> "Database":
    from metrology.services.database import open_database

    return open_database(location)


def signature(author: str | None, reason: str = "", dry_run: bool = False) -> "Signature":
    from metrology.services.database import Signature

    try:
        return Signature(author or getpass.getuser(), reason, dry_run)
    except (KeyError, OSError):
        return Signature("unknown", reason, dry_run)
