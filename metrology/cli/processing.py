"""The options and the closing lines that the processors share."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.core.blob import Blob
from metrology.core.time import Span

if TYPE_CHECKING:
    from metrology.services.processors.records import EpochUsed, Metadata

_LISTED_EPOCHS = 8

Records = Annotated[
    list[Path], typer.Argument(metavar="RECORD...", help="miniSEED, SAC or GSE2 files.")
]
BandHz = Annotated[
    tuple[float, float], typer.Option("--band", metavar="F1 F2", help="The band, in Hz.")
]
Locations = Annotated[
    list[str] | None,
    typer.Option(
        "--metadata",
        metavar="FILE_OR_URL",
        help="A metadata file or fdsnws-station URL, instead of the database. Repeatable.",
    ),
]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Leave out what is earlier.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Leave out what is later.")]
TableFile = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the table, as .csv or .xlsx."),
]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw, as .png, .svg or .pdf.")
]


def blobs(paths: Sequence[Path]) -> Iterator[Blob]:
    from metrology.formats.files import load_path

    return map(load_path, paths)


def metadata(locations: list[str] | None, as_of: str | None) -> "Metadata":
    from metrology.services.processors.records import Metadata

    return Metadata(tuple(locations or ()), options.optional_time(as_of))


def span(start: str | None, end: str | None) -> Span:
    return Span(options.optional_time(start), options.optional_time(end))


def clock(time: datetime, decimals: int = 0) -> str:
    """A time for a table, cut to so many decimals of a second."""
    return time.isoformat(timespec="microseconds")[: 20 + decimals if decimals else 19]


def show_epochs(epochs: Sequence["EpochUsed"]) -> None:
    if not epochs:
        return
    output.say()
    output.show_table(
        ("Epoch used", "From", "To", "Response used", "Polarity"),
        (
            (
                epoch.id,
                clock(epoch.start) if epoch.start else "unknown",
                clock(epoch.end) if epoch.end else "open",
                {"polarity": "none", "gain": "gain only", "response": "in full"}[epoch.known],
                "normal" if epoch.polarity > 0 else "reversed",
            )
            for epoch in epochs[:_LISTED_EPOCHS]
        ),
    )
    if epochs[_LISTED_EPOCHS:]:
        output.say(f"and {len(epochs) - _LISTED_EPOCHS} more; --json lists them all")
