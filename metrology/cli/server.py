"""Running the web layer, for `serve` and `demo`."""

import os
import socket
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from metrology.cli import options, output
from metrology.core.errors import InputError

Host = Annotated[str, typer.Option(help="The address to listen on.")]


def serve(db: str | None, host: str, ports: Sequence[int]) -> None:
    """On the first of `ports` that is free, until interrupted."""
    import uvicorn

    if db:
        os.environ["METROLOGY_DB"] = db
    with _listen(host, ports) as listener:
        with options.database(db) as database:
            database.create_if_missing()
            database.require_current()
        # By name, because the command line and the web layer do not import each other.
        config = uvicorn.Config("metrology_api.app:create_app", factory=True, log_level="warning")
        config.load()
        address = f"[{host}]" if ":" in host else host
        sys.stdout.flush()
        output.say(
            f"Serving {database.name} at http://{address}:{listener.getsockname()[1]}/", err=True
        )
        uvicorn.Server(config).run([listener])


def _listen(host: str, ports: Sequence[int]) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, ports[0]), family=family)
    except OSError as error:
        if ports[1:]:
            return _listen(host, ports[1:])
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(
            f"cannot listen on {host}:{ports[0]}: {reason}", "choose another --port or --host"
        ) from None
    # Inherited by each connection. Without it a reused one waits 40 ms for every answer.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
