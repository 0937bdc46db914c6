"""The `metrology` command, and the one place where errors become messages."""

import gc
import os
import pkgutil
import sys
from functools import cache
from importlib import import_module
from typing import Annotated, Any

import typer

from metrology.cli import commands
from metrology.cli.options import Db, Panel
from metrology.cli.output import printable
from metrology.core.errors import MetrologyError
from metrology.core.version import __version__


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"metrology {__version__}")
        raise typer.Exit


def _main(
    db: Db = None,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """The metrology database of a seismic and infrasound network.

    Times are ISO 8601, in UTC. An ID is NET.STA.LOC.CHA, and a PATTERN is an ID with * and ?.
    """
    if db:
        # The command's own --db, if it has one, still outranks this.
        os.environ["METROLOGY_DB"] = db


@cache
def root_command() -> Any:
    app = typer.Typer(
        name="metrology", no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_main)
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    order: list[object] = list(Panel)
    app.registered_commands.sort(key=lambda command: order.index(command.rich_help_panel))
    root = typer.main.get_command(app)
    _hide_flag_types(root)
    return root


def _hide_flag_types(command: Any) -> None:
    """A flag takes no value, but newer versions of Typer print `<bool>` beside it."""
    for parameter in command.get_params(typer.Context(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for below in getattr(command, "commands", {}).values():
        _hide_flag_types(below)


def run(arguments: list[str] | None = None) -> None:
    """Exits with 0 when done, 1 when refused and 2 on wrong usage."""
    # A large import makes millions of lasting objects, which the default setting keeps revisiting.
    gc.set_threshold(50_000, 20)
    try:
        root_command()(arguments, prog_name="metrology")
    except MetrologyError as error:
        # A script gets one line, however many faults it lists; a person gets a line for each.
        _refuse(*map(str, error.faults if sys.stderr.isatty() else [error]))
    except MemoryError:
        _refuse("there is not enough memory for this; give less at a time")


def _refuse(*messages: str) -> None:
    for message in messages:
        print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(1)
