"""`metrology table`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from metrology.cli import options, output
from metrology.cli.options import AsOf, Channels, Db, Json, Panel
from metrology.core.ids import Pattern
from metrology.core.time import format_time

if TYPE_CHECKING:
    from metrology.services.registry.tables import RegistryTable

#: A terminal is narrow, so several columns share a heading, and the rest are left to the files.
_SHOWN = {
    "stations": {
        "Station": ("network", "station"),
        "Name": ("name",),
        "Latitude": ("latitude",),
        "Longitude": ("longitude",),
        "Elevation, m": ("elevation_m",),
        "Start": ("start",),
        "End": ("end",),
    },
    "channels": {
        "Channel": ("network", "station", "location", "channel"),
        "Start": ("start",),
        "End": ("end",),
        "Rate, Hz": ("sample_rate_hz",),
        "Sensor": ("sensor_model", "sensor_serial"),
        "Logger": ("logger_model", "logger_serial"),
    },
    "replacements": {
        "Time": ("time",),
        "Channel": ("network", "station", "location", "channel"),
        "Role": ("role",),
        "Taken out": ("old_model", "old_serial"),
        "Put in": ("model", "serial"),
    },
}


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=Panel.REGISTRY)(table)


def table(
    name: Annotated[
        Literal[
            "active-stations",
            "closed-stations",
            "recorded-channels",
            "withdrawn-channels",
            "replacements",
        ],
        typer.Argument(help="Which table."),
    ],
    time: Annotated[
        str | None, typer.Option(metavar="TIME", help="The table at this time. Default: now.")
    ] = None,
    channel: Channels = "*",
    all_epochs: Annotated[
        bool, typer.Option("--all-epochs", help="List earlier epochs too, not only the latest.")
    ] = False,
    path: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a .csv, .xlsx or .json file.")
    ] = None,
    format: Annotated[
        Literal["csv", "xlsx", "json"] | None,
        typer.Option(help="The file's format. Without --output it goes to standard output."),
    ] = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the stations, the channels or the instrument replacements at any time."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.registry.tables import registry_table, save_table, table_file

    when, known_at = options.optional_time(time), options.optional_time(as_of)
    with options.database(db) as database:
        result = registry_table(
            database, name, when, Pattern.parse(channel), all_epochs, known_at, audience=INSIDER
        )
    if path:
        save_table(result, path, format)
        output.report(
            result, as_json, lambda _: output.say(f"Wrote {len(result.rows)} rows to {path}.", True)
        )
    elif format and not as_json:
        sys.stdout.buffer.write(table_file(result, format).content)
    else:
        output.report(result, as_json, _show)


def _show(result: "RegistryTable") -> None:
    shown = _SHOWN[result.table.rpartition("-")[2]]

    def joined(row: dict[str, object], keys: tuple[str, ...]) -> str:
        texts = [output.cell(row[key]) for key in keys]
        if keys[0] in ("start", "end", "time"):
            return texts[0].removesuffix("T00:00:00Z")
        return ("." if keys[0] == "network" else " ").join(texts).strip()

    if result.rows:
        rows = ([joined(dict(row), keys) for keys in shown.values()] for row in result.rows)
        output.show_table(list(shown), rows)
    title = result.table.replace("-", " ").capitalize()
    output.say(f"{title} at {format_time(result.time.replace(microsecond=0))}: {len(result.rows)}.")
