"""The options of the commands that work on waveforms."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import typer

from metrology.cli import options
from metrology.core.blob import Blob
from metrology.core.time import Span

Records = Annotated[
    list[Path], typer.Argument(metavar="RECORD...", help="miniSEED, SAC, GSE2 or GCF files.")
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
Start = Annotated[str | None, typer.Option(metavar="TIME", help="Use the data from this time.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Use the data up to this time.")]
NoStore = Annotated[bool, typer.Option("--no-store", help="Only show the result.")]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=512, metavar="N", help="Default: one for each processor, up to 8."),
]
TolerancePercent = Annotated[
    float | None, typer.Option(min=0, metavar="P", help="Tolerance of the amplitude. Assumed: 5.")
]
ToleranceDeg = Annotated[
    float | None, typer.Option(min=0, metavar="DEG", help="Tolerance of the phase. Assumed: 5.")
]
SupplyVoltage = Annotated[
    float | None,
    typer.Option(
        "--supply-voltage", metavar="V", help="RTSS: the nominal supply, if the step follows it."
    ),
]
TableFile = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE", help="Write the table, as .csv or .xlsx."),
]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw it, as .png, .svg or .pdf.")
]


def blobs(paths: Sequence[Path]) -> Iterator[Blob]:
    from metrology.formats.files import load_path

    return map(load_path, paths)


def span(start: str | None, end: str | None) -> Span:
    return Span(options.optional_time(start), options.optional_time(end))
