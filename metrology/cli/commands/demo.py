"""`metrology demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import output, server
from metrology.cli.options import Json, Panel

if TYPE_CHECKING:
    from metrology.services.demo.whole import BuiltDemo

_PORT = 8000


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.START)(demo)


def demo(
    folder: Annotated[
        Path, typer.Option(help="Where to build it. An earlier demo there is replaced.")
    ] = Path("metrology-demo"),
    serve: Annotated[bool, typer.Option(help="Serve it once it is built.")] = True,
    host: server.Host = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help=f"Default: {_PORT} if it is free, else any."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Build a small synthetic network beside a real station, report on it, and serve it."""
    from metrology.services.demo.whole import build_demo

    built = build_demo(folder, lambda line: output.say(line, err=as_json))
    output.report(built, as_json, _show)
    if serve:
        server.serve(built.db, host, (_PORT, 0) if port is None else (port,))


def _show(built: "BuiltDemo") -> None:
    output.say(f"\nTry any command with --db {built.db}.")
    output.say(f"To make changes in the pages, log in as {built.user} with {built.password}")
