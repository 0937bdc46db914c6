"""`metrology serve`."""

import os
import socket
from typing import Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Db, Panel
from metrology.core.errors import InputError

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port; 0 takes any free one.")]


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.START)(serve)


def serve(host: Host = "127.0.0.1", port: Port = 8000, db: Db = None) -> None:
    """Serve the pages, fdsnws-station and the JSON API."""
    import uvicorn

    if db:
        os.environ["METROLOGY_DB"] = db
    with _listen(host, port) as listener:
        with options.database(db) as database:
            database.create_if_missing()
            database.require_current()
        name = f"[{host}]" if ":" in host else host
        output.say(
            f"Serving {database.name} at http://{name}:{listener.getsockname()[1]}/", err=True
        )
        # By name, because the command line and the web layer do not import each other.
        config = uvicorn.Config("metrology_api.app:create_app", factory=True, log_level="warning")
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(
            f"cannot listen on {host}:{port}: {reason}; choose another --port or --host"
        ) from None
    # Inherited by each connection. Without it a reused one waits 40 ms for every answer.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
