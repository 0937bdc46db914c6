"""`metrology depth`."""

from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from metrology.cli import options, output, processing
from metrology.cli.options import AsOf, Author, Channels, Db, Json, Panel, Strict
from metrology.cli.record_options import Locations, PlotFile, TableFile
from metrology.core.ids import Pattern

if TYPE_CHECKING:
    from metrology.services.processing.depth_results import DepthResult, LocatedEvent
    from metrology.services.processing.outputs import Outputs, ProcessorOutput

Result = TypeVar("Result", bound="DepthResult")
Item = TypeVar("Item")

group = typer.Typer(help="Find an earthquake's depth.", no_args_is_help=True)

EventFile = Annotated[
    Path | None,
    typer.Option(
        "--event", metavar="FILE", help="The event, as QuakeML or ISF. Its depth is not used."
    ),
]
EventId = Annotated[
    str | None, typer.Option(metavar="ID", help="The end of its id, if the file holds several.")
]
QuakemlFile = Annotated[
    Path | None,
    typer.Option("--quakeml", metavar="FILE", help="Write the event with the new depth."),
]
Store = Annotated[
    bool, typer.Option("--store", help="Keep it in the database, with the event and the records.")
]
DistancesKm = Annotated[
    list[float] | None, typer.Option("--distance-km", metavar="KM", help="Epicentral. Repeatable.")
]


class BandPreset(StrEnum):
    PUBLISHED = "published"


class SpeedPreset(StrEnum):
    CRUST = "crust"
    VRANCEA = "vrancea"


class LawPreset(StrEnum):
    AVERAGE = "average"
    VRANCEA = "vrancea"


def register(app: typer.Typer) -> None:
    app.add_typer(group, name="depth", rich_help_panel=Panel.PROCESSING)


@group.command()
def phases(
    records: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[RECORD...]", help="Without any, delays or the event's picks serve."
        ),
    ] = None,
    event: EventFile = None,
    event_id: EventId = None,
    channel: Channels = "*",
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="F1 F2", help="In Hz. Default: where P is clear, 0.04 to 2.5 Hz."),
    ] = None,
    preset: Annotated[
        BandPreset | None, typer.Option(help="Take the published band for each distance.")
    ] = None,
    phase: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="pP, sP, sS or pS. Repeatable.")
    ] = None,
    delay: Annotated[
        list[float] | None, typer.Option(metavar="S", help="Its time after P or S. Repeatable.")
    ] = None,
    distance_deg: Annotated[
        list[float] | None, typer.Option(metavar="DEG", help="Its distance. Repeatable.")
    ] = None,
    model: Annotated[str, typer.Option(metavar="NAME", help="ak135, iasp91 or prem.")] = "ak135",
    metadata: Locations = None,
    table: TableFile = None,
    plot: PlotFile = None,
    quakeml: QuakemlFile = None,
    store: Store = False,
    author: Author = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """From the depth phases pP, sP, sS and pS, in records or as picked."""
    from metrology.processing.conditioning import FrequencyBand
    from metrology.processing.depth.picks import Delay
    from metrology.processing.depth.stations import DEFAULT_BANDS
    from metrology.services.processing.daily.depths import DepthSettings, store_depth
    from metrology.services.processing.depth_readings import depth_from_delays
    from metrology.services.processing.depth_waveforms import depth_from_waveforms, records_span
    from metrology.services.processing.outputs import Outputs

    if (records and delay) or (band and preset) or not (event or delay):
        raise typer.BadParameter(
            "give --event, with records or picks, or else --delay; and --band or --preset, not both"
        )
    if (phase or distance_deg) and not delay:
        raise typer.BadParameter("--phase and --distance-deg describe a --delay; give that too")
    _require_event(store, event, delay)
    outputs, located = Outputs(table, plot, quakeml), _located(event, event_id)
    source = processing.metadata(metadata, as_of)
    with options.database(db) as database:
        if records and located:
            bands = None if preset else [FrequencyBand(*band)] if band else DEFAULT_BANDS
            files = processing.records(records, records_span(located.origin.time))
            if store:
                own = None if bands is None else tuple(bands)
                settings = DepthSettings(
                    method="waveforms", model=model, bands=own, channel=channel
                )
                stored = store_depth(database, located, files, settings, _name(author), source)
                return _finish(stored, outputs, as_json, strict)
            pattern = Pattern.parse(channel)
            stacked = depth_from_waveforms(database, files, located, model, bands, pattern, source)
            return _finish(stacked, outputs, as_json, strict)
        if store and located:
            settings = DepthSettings(method="delays", model=model)
            stored = store_depth(database, located, (), settings, _name(author), source)
            return _finish(stored, outputs, as_json, strict)
        times = delay or []
        names, distances = (
            _each(phase, times, "--phase"),
            _each(distance_deg, times, "--distance-deg"),
        )
        delays = [Delay("", *values) for values in zip(names, distances, times, strict=True)]
        fitted = depth_from_delays(database, delays, located, model, source)
        return _finish(fitted, outputs, as_json, strict)


@group.command()
def near(
    sp: Annotated[
        list[float] | None, typer.Option(metavar="S", help="S−P at a station. Repeatable.")
    ] = None,
    distance_km: DistancesKm = None,
    event: EventFile = None,
    event_id: EventId = None,
    preset: Annotated[
        SpeedPreset | None, typer.Option(help="Mean speeds. Default: the layers of ak135.")
    ] = None,
    speeds: Annotated[
        tuple[float, float] | None, typer.Option(metavar="VP VS", help="Your own, in km/s.")
    ] = None,
    metadata: Locations = None,
    table: TableFile = None,
    plot: PlotFile = None,
    quakeml: QuakemlFile = None,
    store: Store = False,
    author: Author = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """From S−P at close stations, as given or as picked in the event."""
    from metrology.processing.depth.near import PRESETS, PhaseReading, Speeds
    from metrology.services.processing.daily.depths import DepthSettings, store_depth
    from metrology.services.processing.depth_readings import depth_from_sp
    from metrology.services.processing.outputs import Outputs

    outputs, times = Outputs(table, plot, quakeml), sp or []
    pairs = zip(times, _each(distance_km, times, "--distance-km"), strict=True)
    _require_event(store, event, sp)
    chosen = Speeds(*speeds) if speeds else PRESETS[preset] if preset else None
    located, source = _located(event, event_id), processing.metadata(metadata, as_of)
    with options.database(db) as database:
        if store and located:
            settings = DepthSettings(method="near", speeds=chosen)
            outcome = store_depth(database, located, (), settings, _name(author), source)
        else:
            readings = [PhaseReading("", *pair) for pair in pairs]
            outcome = depth_from_sp(database, readings, chosen, located, source)
    _finish(outcome, outputs, as_json, strict)


@group.command()
def macroseismic(
    intensity: Annotated[float | None, typer.Option(metavar="I0", help="At the epicentre.")] = None,
    magnitude: Annotated[
        float | None, typer.Option(metavar="M", help="Default: the event's.")
    ] = None,
    felt: Annotated[
        list[float] | None, typer.Option(metavar="I", help="An intensity further out. Repeatable.")
    ] = None,
    distance_km: DistancesKm = None,
    radius_km: Annotated[
        list[float] | None,
        typer.Option(metavar="KM", help="Of an isoseismal: three or four, innermost first."),
    ] = None,
    step: Annotated[float, typer.Option(metavar="D", help="Degrees between isoseismals.")] = 1.0,
    preset: Annotated[LawPreset, typer.Option(help="The law of intensity.")] = LawPreset.AVERAGE,
    law: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="B V C", help="Your own I = B·M − V·lg R + C."),
    ] = None,
    event: EventFile = None,
    event_id: EventId = None,
    table: TableFile = None,
    plot: PlotFile = None,
    quakeml: QuakemlFile = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """From the decay of intensity, from magnitude and intensity, or from isoseismals."""
    from metrology.processing.depth.macroseismic import PRESETS, Attenuation
    from metrology.services.processing.depth_readings import Intensities, depth_from_intensities
    from metrology.services.processing.outputs import Outputs

    outputs, further = Outputs(table, plot, quakeml), felt or []
    observations = list(zip(_each(distance_km, further, "--distance-km"), further, strict=True))
    outcome = depth_from_intensities(
        Intensities(intensity, observations, magnitude, radius_km or (), step),
        Attenuation(*law) if law else PRESETS[preset],
        _located(event, event_id),
    )
    _finish(outcome, outputs, as_json, strict)


def _each(values: list[Item] | None, readings: Sequence[float], option: str) -> list[Item]:
    """A value for each reading. One value serves for all."""
    given = values or []
    if len(given) != len(readings) and not (len(given) == 1 and readings):
        raise typer.BadParameter(
            f"give {option} once, or once for each of {len(readings)} readings"
        )
    return given * len(readings) if len(given) == 1 else given


def _require_event(store: bool, event: Path | None, typed: list[float] | None) -> None:
    if store and (typed or not event):
        raise typer.BadParameter("--store needs --event, with records or with its own picks")


def _name(author: str | None) -> str:
    return options.signature(author).author


def _located(path: Path | None, event_id: str | None) -> "LocatedEvent | None":
    from metrology.formats.files import load_path
    from metrology.services.processing.depth_results import LocatedEvent

    return LocatedEvent.read(load_path(path), event_id) if path else None


def _finish(
    outcome: "ProcessorOutput[Result]", outputs: "Outputs", as_json: bool, strict: bool
) -> None:
    def show(result: Result) -> None:
        low_km, high_km = result.interval_km
        verdict = "Ambiguous. The best fit is" if result.ambiguous else "Depth:"
        output.say(f"{verdict} {result.depth_km:.1f} km, within {low_km:.1f} to {high_km:.1f} km.")
        for reason in result.reasons:
            output.say(f"  - {reason}")
        for each in getattr(result, "evidence", ()):
            agreement = "agrees" if each.agrees else "does not agree"
            output.say(f"Evidence from {each.method}: {each.depth_km:.0f} km, which {agreement}.")
        output.say()
        output.show_table(
            outcome.table.header, ([_rounded(v) for v in row] for row in outcome.table.rows)
        )
        processing.show_epochs(result.epochs)

    outputs.write(outcome)
    output.report(outcome.view, as_json, show, strict)


def _rounded(value: object) -> object:
    if isinstance(value, datetime):
        return processing.clock(value, 1)
    return round(value, 2) if isinstance(value, float) else value
