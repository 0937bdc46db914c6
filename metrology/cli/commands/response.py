"""`metrology response`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import AsOf, Db, Json, Panel, Strict
from metrology.core.ids import ChannelId
from metrology.core.time import Span, now

if TYPE_CHECKING:
    from metrology.services.views import ResponseView, Roots


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.REGISTRY)(response)


def response(
    channel: Annotated[str, typer.Argument(metavar="ID")],
    time: options.DataTime = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Show the response that was true at an instant."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.registry.lookup import response_at

    with options.database(db) as database:
        result = response_at(
            database,
            ChannelId.parse(channel),
            options.optional_time(time) or now(),
            options.optional_time(as_of),
            audience=INSIDER,
        )
    output.report(result, as_json, _show, strict)


def _show(view: "ResponseView") -> None:
    sensitivity = None
    if view.sensitivity is not None:
        units = f"{view.output_units} per {view.input_units}"
        sensitivity = f"{view.sensitivity:.7g} {units} at {output.cell(view.frequency_hz)} Hz"
    output.show_fields(
        [
            ("Channel", view.id),
            ("Epoch", Span(view.start, view.end)),
            ("Sensor", view.sensor),
            ("Logger", view.logger),
            ("Sensitivity", sensitivity),
            ("Poles, rad/s", _roots(view.poles_rad_s)),
            ("Zeros, rad/s", _roots(view.zeros_rad_s)),
            ("Stages", len(view.stages)),
            ("Shaped by", ", ".join(view.applied)),
        ]
    )


def _roots(roots: "Roots") -> str:
    return ", ".join(f"{re:.6g}{im:+.6g}i" if im else f"{re:.6g}" for re, im in roots)
