"""`metrology instrument` and `metrology model`: the stock."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from metrology.cli import options, output
from metrology.cli.editing import ChannelPattern, RoleName, When, edits
from metrology.cli.options import AsOf, Db, Json, Panel
from metrology.cli.response_options import takes_response
from metrology.core.ids import Pattern
from metrology.core.time import parse_time

if TYPE_CHECKING:
    from metrology.services.catalogue.nominal import ResponseSpec
    from metrology.services.database import Database, Signature
    from metrology.services.views import ChangeResult

instruments = typer.Typer(help="Keep the stock of instruments.", no_args_is_help=True)
models = typer.Typer(help="Add or list models of instruments.", no_args_is_help=True)

ModelName = Annotated[str, typer.Argument(metavar="MODEL")]
SerialNumber = Annotated[str, typer.Argument(metavar="SERIAL")]
ItsRole = Annotated[RoleName, typer.Option(help="What it is.")]
Maker = Annotated[str | None, typer.Option("--manufacturer", help="Its maker.")]
WhichModel = Annotated[str | None, typer.Option("--model", help="If several have that serial.")]
WhichRole = Annotated[RoleName | None, typer.Option("--role", help="If several have that serial.")]
Elements = Annotated[
    list[str] | None,
    typer.Option(
        "--component",
        "--port",
        metavar="NAME",
        help="A sensor's component or a logger's port that this is for. Default: all.",
    ),
]
LoggerRate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="The sample rate that a logger's response is for."),
]
Destination = Literal["store", "repair", "retired"]
StockNote = Annotated[str, typer.Option("--note", help="Anything worth knowing about it.")]


def register(app: typer.Typer) -> None:
    app.add_typer(instruments, name="instrument", rich_help_panel=Panel.EDIT)
    app.add_typer(models, name="model", rich_help_panel=Panel.EDIT)


@models.command("add")
@edits
@takes_response
def add_model(
    database: "Database",
    signature: "Signature",
    spec: "ResponseSpec",
    model: ModelName,
    role: ItsRole = "sensor",
    manufacturer: Maker = None,
    spellings: Annotated[
        list[str] | None,
        typer.Option("--spelling", metavar="NAME", help="Another name for it; repeat it."),
    ] = None,
    elements: Elements = None,
    rate: LoggerRate = None,
) -> "ChangeResult":
    """Add a model, or give it another spelling or the response of a component, port or rate."""
    from metrology.inventory.epochs import Equipment
    from metrology.services.equipment import stock

    sheet = stock.SheetRequest(replace(spec, sample_rate_hz=rate), elements or ())
    return stock.add_model(
        database, role, Equipment(manufacturer, model), spellings or (), [sheet], signature
    )


@models.command("list")
def list_models(db: Db = None, as_json: Json = False) -> None:
    """List the recorded models. `metrology catalogue list` has the shipped ones."""
    from metrology.services.equipment.listing import recorded_models

    with options.database(db) as database:
        found = recorded_models(database)
    rows = (
        (m.role, m.manufacturer, m.model, ", ".join(m.spellings), "; ".join(map(str, m.responses)))
        for m in found.items
    )
    output.report(
        found,
        as_json,
        lambda _: output.show_table(("Role", "Maker", "Model", "Also spelt", "Responses"), rows),
    )


@instruments.command("add")
@edits
@takes_response
def add_instrument(
    database: "Database",
    signature: "Signature",
    spec: "ResponseSpec",
    model: ModelName,
    serial: SerialNumber,
    role: ItsRole = "sensor",
    manufacturer: Maker = None,
    elements: Elements = None,
    rate: LoggerRate = None,
    time: Annotated[
        str | None,
        typer.Option(
            "--time", metavar="TIME", help="From when the response holds, as after a repair."
        ),
    ] = None,
    note: StockNote = "",
) -> "ChangeResult":
    """Add an instrument to the store, or give it its own response. Repeat it for each component."""
    from metrology.inventory.epochs import Equipment
    from metrology.services.equipment import stock

    unit, sheet = (
        Equipment(manufacturer, model, serial),
        stock.SheetRequest(replace(spec, sample_rate_hz=rate), elements or ()),
    )
    return stock.add_instrument(
        database, role, unit, [sheet], signature, options.optional_time(time), note
    )


@instruments.command()
@edits
def remove(
    database: "Database",
    signature: "Signature",
    pattern: ChannelPattern,
    time: When,
    role: ItsRole = "sensor",
    to: Annotated[Destination, typer.Option(help="Where it goes.")] = "store",
    note: StockNote = "",
) -> "ChangeResult":
    """Take an instrument out with no successor. `metrology swap` puts the next one in."""
    from metrology.services.equipment import steps, swapping

    return swapping.remove(
        database, steps.Removal(Pattern.parse(pattern), parse_time(time), role, to, note), signature
    )


@instruments.command()
@edits
def send(
    database: "Database",
    signature: "Signature",
    serial: SerialNumber,
    to: Annotated[Destination, typer.Option(help="Where it goes.")],
    time: When,
    model: WhichModel = None,
    manufacturer: Maker = None,
    role: WhichRole = None,
    note: StockNote = "",
) -> "ChangeResult":
    """Send an instrument that is not installed to repair or to the store, or retire it."""
    from metrology.services.equipment import stock

    return stock.send(
        database,
        stock.Wanted(serial, model, manufacturer, role),
        to,
        parse_time(time),
        note,
        signature,
    )


@instruments.command()
@edits
def calibrate(
    database: "Database",
    signature: "Signature",
    serial: SerialNumber,
    time: When,
    period: Annotated[
        float | None, typer.Option(metavar="S", help="The measured natural period.")
    ] = None,
    damping: Annotated[
        float | None, typer.Option(metavar="D", help="The measured damping.")
    ] = None,
    sensitivity: Annotated[
        float | None, typer.Option(metavar="S", help="The measured sensitivity.")
    ] = None,
    frequency: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Where that holds. Default: on the flat part."),
    ] = None,
    elements: Elements = None,
    model: WhichModel = None,
    manufacturer: Maker = None,
    role: WhichRole = None,
) -> "ChangeResult":
    """Record what was measured on the bench. It replaces only those values."""
    from metrology.services.equipment import stock

    values = stock.BenchValues(period, damping, sensitivity, frequency)
    return stock.calibrate_on_bench(
        database,
        stock.Wanted(serial, model, manufacturer, role),
        parse_time(time),
        elements or (),
        values,
        signature,
    )


@instruments.command("list")
def list_instruments(
    text: Annotated[
        str, typer.Argument(metavar="[TEXT]", help="A part of the make, model or serial.")
    ] = "",
    spare: Annotated[
        bool,
        typer.Option("--spare", help="Only those that are not installed, in repair or retired."),
    ] = False,
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="Default: now.")
    ] = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the instruments, and where each is."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.equipment.listing import SPARE, find_instruments

    times = options.optional_time(time), options.optional_time(as_of)
    with options.database(db) as database:
        found = find_instruments(
            database, text, 0, None, SPARE if spare else (), *times, audience=INSIDER
        )
    header = "Role", "Maker", "Model", "Serial", "Status", "Channels", "Note"
    rows = (
        (i.role, i.manufacturer, i.model, i.serial, i.status, " ".join(i.channels), i.note)
        for i in found.items
    )
    output.report(found, as_json, lambda _: output.show_table(header, rows))
