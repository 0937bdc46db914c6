"""`metrology log` and `metrology changes`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output, processing
from metrology.cli.options import Channels, Db, Json, Panel
from metrology.core.ids import Pattern
from metrology.core.time import parse_time

if TYPE_CHECKING:
    from metrology.services.registry.impact import Impact


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.REGISTRY)(log)
    app.command(rich_help_panel=Panel.REGISTRY)(changes)


def log(
    limit: Annotated[int, typer.Option(min=1, help="How many to show.")] = 50,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the changes to the database, newest first."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.registry.log import list_changes

    with options.database(db) as database:
        result = list_changes(database, with_accounts=True, limit=limit, audience=INSIDER)
    output.report(result, as_json, lambda page: output.show_changes(page.items))


def changes(
    since: Annotated[str, typer.Option(metavar="TIME", help="When the metadata was last fetched.")],
    channel: Channels = "*",
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show what has changed since a time, and which data must be reprocessed."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.registry.impact import changes_since

    with options.database(db) as database:
        result = changes_since(
            database, parse_time(since), Pattern.parse(channel), audience=INSIDER
        )
    output.report(result, as_json, _show_impact)


def _show_impact(impact: "Impact") -> None:
    if not impact.spans:
        output.say(f"What is served has not changed since {output.cell(impact.since)}.")
        return
    output.show_changes(impact.changes)
    output.say()
    output.show_spans(impact.spans)
    if impact.stale_results:
        output.say()
        processing.show_stale(impact.stale_results)
