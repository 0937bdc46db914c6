"""`metrology catalogue`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import output
from metrology.cli.options import Json, Panel

if TYPE_CHECKING:
    from metrology.services.catalogue.browsing import ModelView, NrlView
    from metrology.services.views import Page, Roots, StageView

group = typer.Typer(help="Look up nominal responses of sensors and loggers.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="catalogue", rich_help_panel=Panel.REGISTRY)


@group.command("list")
def list_(as_json: Json = False) -> None:
    """List the models that need no response file."""
    from metrology.services.catalogue.browsing import list_models

    output.report(list_models(), as_json, _show_models)


@group.command()
def show(model: Annotated[str, typer.Argument(metavar="MODEL")], as_json: Json = False) -> None:
    """Show a model's values, which of them are assumed, and its stages."""
    from metrology.services.catalogue.browsing import show_model

    output.report(show_model(model), as_json, _show_model)


@group.command()
def nrl(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="An unpacked copy, version 1 or 2.")
    ],
    keys: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY]...", help="The answers so far.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Browse an offline copy of the Nominal Response Library, one question at a time."""
    from metrology.services.catalogue.browsing import browse_library

    output.report(browse_library(folder, keys or ()), as_json, _show_node)


def _show_models(page: "Page[ModelView]") -> None:
    def assumed(view: "ModelView") -> str:
        return f"{sum(value.origin == 'assumed' for value in view.values)} of {len(view.values)}"

    output.show_table(
        ("Model", "Role", "Also spelt", "Values assumed", "Description"),
        ((v.model, v.role, ", ".join(v.aliases), assumed(v), v.description) for v in page.items),
    )


def _show_model(view: "ModelView") -> None:
    output.say(f"{view.model} ({view.role}): {view.description}\n")
    output.show_table(
        ("Name", "Value", "Unit", "Origin", "Meaning"),
        ((v.name, v.value, v.unit, v.origin, v.meaning) for v in view.values),
    )
    _show_stages(view.stages)
    output.say("\nTo use your own values, give `swap` or `datasheet` --set NAME=VALUE.")


def _show_node(view: "NrlView") -> None:
    output.say(" > ".join(("NRL", *view.keys)))
    if view.question is None:
        output.say(view.description or "")
        _show_stages(view.stages)
        return
    output.say(view.question)
    width = max((len(item.key) for item in view.answers), default=0)
    for item in view.answers:
        output.say(f"  {item.key:<{width}}  {item.description}".rstrip())


def _show_stages(stages: Sequence["StageView"]) -> None:
    for stage in stages:
        units = f" {stage.output_units} per {stage.input_units}" if stage.input_units else ""
        name = f" ({stage.name})" if stage.name else ""
        gain = f"{output.cell(stage.gain)}{units} at {output.cell(stage.gain_frequency_hz)} Hz"
        output.say(f"\nStage {stage.number}{name}: {gain}")
        output.show_fields(
            [
                ("  Poles, rad/s", _roots(stage.poles_rad_s)),
                ("  Zeros, rad/s", _roots(stage.zeros_rad_s)),
            ]
        )


def _roots(roots: "Roots") -> str:
    from metrology.response.roots import format_root

    return ", ".join(format_root(complex(*pair)) for pair in roots)
