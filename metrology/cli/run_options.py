"""The options of the commands that run over days of the archive."""

from typing import Annotated, Literal

import typer

FirstDay = Annotated[
    str | None, typer.Option("--day", metavar="DAY", help="UTC. Default: yesterday.")
]
LastDay = Annotated[str | None, typer.Option(metavar="DAY", help="The last day of a range.")]
ArchiveSource = Annotated[
    str | None,
    typer.Option(
        metavar="FOLDER_OR_URL",
        help="SDS, a folder of records, or dataselect. Default: METROLOGY_HEALTH_DATA.",
    ),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Redo only what is missing, stale or has new data.")
]
Stale = Annotated[
    bool, typer.Option("--stale", help="Redo only what is stale; without --day, on any day.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Timeout = Annotated[
    float, typer.Option(min=0.01, max=3600, metavar="S", help="How long dataselect may be silent.")
]
Retries = Annotated[
    int, typer.Option(min=0, max=20, metavar="N", help="Further tries of a dataselect request.")
]


def only(
    day: str | None, to: str | None, resume: bool, stale: bool
) -> Literal["unfinished", "stale"] | None:
    """What a run is limited to. Options that do not go together are refused."""
    if resume and stale:
        raise typer.BadParameter("--resume redoes stale days too; give only one of the two")
    if to and not (day or stale):
        raise typer.BadParameter("--to needs --day, the first day of the range")
    return "unfinished" if resume else "stale" if stale else None
