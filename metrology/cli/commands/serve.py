"""`metrology serve`."""

from typing import Annotated

import typer

from metrology.cli import server
from metrology.cli.options import Db, Panel


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.START)(serve)


def serve(
    host: server.Host = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8000,
    db: Db = None,
) -> None:
    """Serve the pages, fdsnws-station and the JSON API."""
    server.serve(db, host, [port])
