"""`metrology explain`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import AsOf, DataTime, Db, Json, Panel
from metrology.core.ids import ChannelId
from metrology.core.time import Span, now

if TYPE_CHECKING:
    from metrology.services.equipment.explaining import Explanation


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.REGISTRY)(explain)


def explain(
    channel: Annotated[str, typer.Argument(metavar="ID")],
    time: DataTime = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show whose each stage of a response is, and the facts and changes that it comes from."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.equipment import explaining

    times = options.optional_time(time) or now(), options.optional_time(as_of)
    with options.database(db) as database:
        result = explaining.explain(database, ChannelId.parse(channel), *times, audience=INSIDER)
    output.report(result, as_json, _show)


def _show(found: "Explanation") -> None:
    output.say(f"{found.epoch.id}, {Span(found.epoch.start, found.epoch.end)}\n")
    rows: list[tuple[object, ...]] = []
    for stage in found.stages:
        owner = " ".join(filter(None, (stage.owner, str(stage.instrument), stage.element)))
        head: tuple[object, ...] = stage.number, stage.gain, owner if stage.owner else "not known"
        for reason in stage.reasons:
            rows.append((*head, reason.fact, reason.gave, reason.change))
            head = None, None, None
    rows += [(None, None, "the site", r.fact, r.gave, r.change) for r in found.site]
    output.show_table(("Stage", "Gain", "Owner", "Fact", "Gave", "Change"), rows)
    output.say()
    output.show_changes(found.changes)
