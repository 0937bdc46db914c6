"""`metrology retract`, `redate`, `rename`, `network edit` and `rederive`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.editing import edits
from metrology.cli.options import Channels, Holding, Panel
from metrology.core.ids import Pattern
from metrology.core.time import Span, parse_time

if TYPE_CHECKING:
    from metrology.services.database import Database, Signature
    from metrology.services.views import ChangeResult

networks = typer.Typer(help="Edit a network's details.", no_args_is_help=True)

Subject = Annotated[
    str,
    typer.Argument(metavar="PATTERN", help="NET.STA takes the station too, and NET the network."),
]


def register(app: typer.Typer) -> None:
    for command in (retract, redate):
        app.command(rich_help_panel=Panel.EDIT)(edits(command, needs_reason=True))
    app.command(rich_help_panel=Panel.EDIT)(edits(rename))
    app.add_typer(networks, name="network", rich_help_panel=Panel.EDIT)
    app.command(rich_help_panel=Panel.OPERATE)(edits(rederive, _show_rederived))


def retract(
    database: "Database",
    signature: "Signature",
    pattern: Subject,
    start: Annotated[
        str | None, typer.Option("--start", metavar="TIME", help="Only from this time.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--end", metavar="TIME", help="Only until this time.")
    ] = None,
) -> "ChangeResult":
    """Take out of the record what never existed. `--as-of` still shows it."""
    from metrology.services.registry import mending

    span = Span(options.optional_time(start), options.optional_time(end))
    return mending.retract(database, Pattern.parse(pattern), signature, span)


def redate(
    database: "Database",
    signature: "Signature",
    pattern: Subject,
    old: Annotated[
        str,
        typer.Option(
            "--from", metavar="TIME", help="The wrong date, or `unknown` for a missing start."
        ),
    ],
    new: Annotated[
        str, typer.Option("--to", metavar="TIME", help="The right one, or `open` for no end.")
    ],
) -> "ChangeResult":
    """Correct a date: move the epochs, swaps and corrections that begin or end then."""
    from metrology.services.registry import mending

    times = (
        None if old == "unknown" else parse_time(old),
        None if new == "open" else parse_time(new),
    )
    return mending.redate(database, Pattern.parse(pattern), *times, signature)


def rename(
    database: "Database",
    signature: "Signature",
    old: Annotated[
        str,
        typer.Argument(
            metavar="OLD", help="NET.STA or NET.STA.LOC; an empty location is NET.STA.--"
        ),
    ],
    new: Annotated[str, typer.Argument(metavar="NEW")],
) -> "ChangeResult":
    """Give a station or a location other codes, with all its history."""
    from metrology.services.registry import mending

    return mending.rename(database, old, new, signature)


@networks.command()
@edits
def edit(
    database: "Database",
    signature: "Signature",
    code: Annotated[str, typer.Argument(metavar="NET")],
    description: Annotated[str | None, typer.Option(help="Its name.")] = None,
    doi: Annotated[str | None, typer.Option(help="Its DOI, such as 10.7914/SN/XX.")] = None,
    time: Holding = None,
) -> "ChangeResult":
    """Edit a network's details. An empty text removes one."""
    from metrology.services.registry.details import edit_network

    return edit_network(database, code, signature, description, doi, options.optional_time(time))


def rederive(
    database: "Database", signature: "Signature", channel: Channels = "*"
) -> "ChangeResult":
    """Compose the served epochs again by the present rules, and list what differs."""
    from metrology.services.operations import rederiving

    return rederiving.rederive(database, signature, Pattern.parse(channel))


def _show_rederived(result: "ChangeResult") -> None:
    if result.spans and not result.dry_run:
        output.show_spans(result.spans)
    output.show_change(result)
