"""`metrology audit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Channels, Db, Json, Panel, Reason
from metrology.cli.record_options import NoStore, PlotFile, TableFile, Workers, span
from metrology.cli.run_options import ArchiveSource, Retries, Scheduler, Timeout
from metrology.core.ids import Pattern
from metrology.core.quantity import Quantity

if TYPE_CHECKING:
    from metrology.services.audit.views import ClocksAudit, EventsAudit, StationClock


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Check stations without a visit.", no_args_is_help=True)
    group.command()(events)
    group.command()(clocks)
    app.add_typer(group, name="audit", rich_help_panel=Panel.HEALTH)


def events(
    bulletin: Annotated[
        Path | None,
        typer.Option(
            "--events",
            metavar="QUAKEML",
            help="Distant earthquakes. Without it, the stored ones are judged again.",
        ),
    ] = None,
    data: ArchiveSource = None,
    channel: Channels = "*",
    no_store: NoStore = False,
    table: TableFile = None,
    plot: PlotFile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout: Timeout = 60.0,
    retries: Retries = 3,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Find each sensor's azimuth error, polarity, gain and gross clock error from earthquakes."""
    from metrology.formats.files import load_path
    from metrology.services.audit.events import audit_events
    from metrology.services.audit.tasks import AuditSource
    from metrology.services.processing.outputs import Outputs

    if data and not bulletin:
        raise typer.BadParameter("--data needs --events, the earthquakes to cut from it")
    outputs = Outputs(table, plot)
    with options.database(db) as database:
        outcome = audit_events(
            database,
            load_path(bulletin) if bulletin else None,
            Pattern.parse(channel),
            AuditSource(data, workers, scheduler, timeout, retries),
            None if no_store else options.signature(author, reason),
        )
    outputs.write(outcome)
    output.report(outcome.view, as_json, _show_sensors)


def clocks(
    start: Annotated[str, typer.Option(metavar="TIME", help="Where the first window starts.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="Where the last window ends.")],
    data: ArchiveSource = None,
    window: Annotated[
        int, typer.Option(metavar="SECONDS", help="Each window gives one offset.")
    ] = 86400,
    reference_end: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="The clocks were right up to this time. Default: the reference chosen before, "
            "else the first windows.",
        ),
    ] = None,
    channel: Channels = "*",
    no_store: NoStore = False,
    table: TableFile = None,
    plot: PlotFile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout: Timeout = 60.0,
    retries: Retries = 3,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Follow each station's clock by its noise correlations with its neighbours."""
    from metrology.services.audit.clocks import ClocksRequest, audit_clocks
    from metrology.services.audit.tasks import AuditSource
    from metrology.services.processing.outputs import Outputs

    outputs = Outputs(table, plot)
    request = ClocksRequest(
        span(start, end), window, options.optional_time(reference_end), Pattern.parse(channel)
    )
    source = AuditSource(data, workers, scheduler, timeout, retries)
    with options.database(db) as database:
        outcome = audit_clocks(database, request, source, keep=not no_store)
    outputs.write(outcome)
    output.report(outcome.view, as_json, _show_clocks)


def _measured(value: Quantity | None, form: str) -> str:
    return f"{value.value:{form}} ± {value.uncertainty:{form.lstrip('+')}}" if value else "-"


def _show_sensors(result: "EventsAudit") -> None:
    output.show_table(
        ("Sensor", "Events", "Azimuth error, °", "Gain", "Clock, s", "Polarity", "Findings"),
        (
            (
                each.id + (f" until {each.end:%Y-%m-%d}" if each.end else ""),
                len(each.events),
                _measured(each.azimuth_error_deg, "+.1f"),
                _measured(each.gain_ratio, ".2f"),
                _measured(each.clock_offset_s, "+.1f"),
                f"{each.polarity:+d}" if each.polarity else "-",
                ", ".join(finding.code for finding in each.findings) or "none",
            )
            for each in (*result.sensors, *result.earlier)
        ),
    )
    if any(each.reasons for each in result.sensors):
        output.say("\nA dash is a value that the records cannot give; --json says why.")
    for each in (each for each in (*result.sensors, *result.earlier) if each.proposals):
        output.say(
            f"Proposed for {each.id}: metrology approve {' '.join(map(str, each.proposals))}"
        )


def _show_clocks(result: "ClocksAudit") -> None:
    output.show_table(
        ("Station", "Windows with a value", "Last offset, s", "Findings"),
        map(_clock_row, result.stations),
    )


def _clock_row(station: "StationClock") -> tuple[str | None, ...]:
    values = [Quantity(o.value, o.uncertainty) for o in station.offsets if o.value is not None]
    return (
        station.id,
        f"{len(values)} of {len(station.offsets)}",
        _measured(values[-1], "+.3f") if values else station.offsets[-1].reason,
        ", ".join(finding.code for finding in station.findings) or "none",
    )
