"""`metrology array`."""

from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli import pmcc_options as pmcc
from metrology.cli.options import Author, Db, Json, Panel, Reason
from metrology.cli.record_options import BandHz

if TYPE_CHECKING:
    from metrology.services.processing.daily.setups import ArraySetup
    from metrology.services.views import Page

group = typer.Typer(help="Define the arrays that are processed every day.", no_args_is_help=True)

ArrayName = Annotated[str, typer.Argument(metavar="NAME", help="The array's name.")]


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="array", rich_help_panel=Panel.PROCESSING)


@group.command()
def define(
    name: ArrayName,
    channel: Annotated[
        list[str], typer.Option(metavar="PATTERN", help="Its channels. Repeatable.")
    ],
    band: BandHz,
    window: pmcc.Window = None,
    step: pmcc.Step = None,
    bands: pmcc.Bands = None,
    spacing: pmcc.BandSpacing = None,
    consistency: pmcc.Consistency = None,
    speed: pmcc.Speed = None,
    min_elements: pmcc.MinElements = None,
    subarray: pmcc.Subarrays = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Store an array with its options for PMCC, or replace them."""
    from metrology.services.processing.daily.setups import ArraySetup, define_array

    setup = ArraySetup(
        name=name,
        channels=channel,
        band_hz=band,
        bands=bands,
        spacing=pmcc.spacing_of(spacing),
        window_s=window,
        step_s=step,
        consistency_s=consistency,
        speed_km_s=speed,
        min_elements=min_elements,
        subarrays=[list(names) for names in pmcc.subarrays_of(subarray)],
    )
    with options.database(db) as database:
        result = define_array(database, setup, options.signature(author, reason))
    output.report(result, as_json, lambda new: output.say(f"Array {new.name} is defined."))


@group.command("list")
def list_(db: Db = None, as_json: Json = False) -> None:
    """List the arrays in use."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.processing.daily.setups import ArraySetup, list_arrays
    from metrology.services.views import Page

    with options.database(db) as database:
        page = Page[ArraySetup].of(list_arrays(database, audience=INSIDER))
    output.report(page, as_json, _show)


@group.command()
def retire(
    name: ArrayName,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Stop processing an array. Its stored families stay."""
    from metrology.services.processing.daily.setups import retire_array

    with options.database(db) as database:
        result = retire_array(database, name, options.signature(author, reason))
    output.report(result, as_json, lambda old: output.say(f"Array {old.name} is retired."))


def _show(page: "Page[ArraySetup]") -> None:
    shown = {"name", "channels", "band_hz"}
    output.show_table(
        ("Array", "Channels", "Band, Hz", "Other options"),
        (
            (
                each.name,
                " ".join(each.channels),
                "{:g}–{:g}".format(*each.band_hz),
                ", ".join(f"{key} {value}" for key, value in each if value and key not in shown),
            )
            for each in page.items
        ),
    )
