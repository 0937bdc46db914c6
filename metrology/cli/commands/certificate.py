"""`metrology certificate`."""

from pathlib import Path
from typing import Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Db, Panel
from metrology.core.errors import InputError


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.CALIBRATION)(certificate)


def certificate(
    number: Annotated[int, typer.Argument(metavar="ID", help="The calibration's number.")],
    path: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Default: certificate-ID.html."),
    ] = None,
    laboratory: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: METROLOGY_LABORATORY.")
    ] = None,
    db: Db = None,
) -> None:
    """Write a calibration's printable certificate."""
    from metrology.formats.files import write_file
    from metrology.services.access.audience import INSIDER
    from metrology.services.calibration.certificate import certificate as page

    path = path or Path(f"certificate-{number}.html")
    if path.suffix.lower() == ".pdf":
        raise InputError(
            f"cannot write {path}: a certificate is HTML", "print it to PDF from a browser"
        )
    with options.database(db) as database:
        write_file(path, page(database, number, laboratory, audience=INSIDER).encode())
    output.say(f"Wrote {path}.")
