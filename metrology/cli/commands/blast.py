"""`metrology blast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output, processing, quarries
from metrology.cli.options import AsOf, Author, Channels, Db, Json, Panel, Reason, Strict
from metrology.cli.record_options import (
    BandHz,
    End,
    Locations,
    PlotFile,
    Records,
    Start,
    TableFile,
    blobs,
    span,
)
from metrology.core.ids import Pattern
from metrology.core.time import parse_time

if TYPE_CHECKING:
    from metrology.services.processing.blast_results import BlastScanResult
    from metrology.services.processing.templates import TemplateView
    from metrology.services.views import Page

group = typer.Typer(help="Recognise quarry blasts.", no_args_is_help=True)

TemplateName = Annotated[str, typer.Argument(metavar="NAME", help="The template's name.")]


def register(app: typer.Typer) -> None:
    for command in (quarries.define, quarries.threshold):
        group.command()(command)
    app.add_typer(group, name="blast", rich_help_panel=Panel.PROCESSING)


@group.command()
def add_template(
    name: TemplateName,
    records: Records,
    start: Annotated[str, typer.Option(metavar="TIME", help="Where the part to match starts.")],
    length: Annotated[float, typer.Option(metavar="S", help="How long it is.")],
    origin: Annotated[str, typer.Option(metavar="TIME", help="When the blast was fired.")],
    site: Annotated[tuple[float, float], typer.Option(metavar="LAT LON", help="Where.")],
    band: BandHz,
    threshold: Annotated[
        float | None,
        typer.Option(metavar="C", help="The least correlation. Default: 0.5 to 0.75, by its size."),
    ] = None,
    quarry: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Default: that of a template at this site, else NAME."),
    ] = None,
    channel: Channels = "*",
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Store a known blast's record, on one or three components, as a template."""
    from metrology.processing.conditioning import FrequencyBand
    from metrology.services.processing import templates

    request = templates.TemplateRequest(
        name,
        parse_time(start),
        length,
        parse_time(origin),
        site,
        FrequencyBand(*band),
        threshold,
        quarry,
        Pattern.parse(channel),
    )
    with options.database(db) as database:
        signature = options.signature(author, reason)
        result = templates.add_template(database, processing.records(records), request, signature)
    output.report(result, as_json, _show_added)


@group.command()
def scan(
    records: Records,
    template: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this template. Repeatable.")
    ] = None,
    channel: Channels = "*",
    start: Start = None,
    end: End = None,
    separation: quarries.Separation = None,
    families: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Infrasound found by `pmcc --json`. Repeatable."),
    ] = None,
    infrasound_band: Annotated[
        tuple[float, float],
        typer.Option(metavar="F1 F2", help="In Hz, for microphones among the records."),
    ] = (0.7, 4.0),
    celerity: quarries.Celerity = None,
    azimuth_tolerance: quarries.AzimuthTolerance = 10.0,
    bulletin: processing.BulletinFile = None,
    quakeml: processing.MarkedFile = None,
    relocate: processing.Relocate = False,
    add_missing: processing.AddMissing = False,
    metadata: Locations = None,
    table: TableFile = None,
    plot: PlotFile = None,
    as_of: AsOf = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Find the templates' repeats in continuous data, and confirm them by infrasound."""
    from metrology.formats.files import load_path
    from metrology.processing.blast.association import AssociationLimits
    from metrology.processing.conditioning import FrequencyBand
    from metrology.services.processing.blast_scan import BlastScanRequest, scan_for_blasts
    from metrology.services.processing.outputs import Outputs

    processing.require_marking(bulletin, quakeml, relocate or add_missing)
    outputs = Outputs(table, plot, quakeml)
    request = BlastScanRequest(
        template or (),
        Pattern.parse(channel),
        span(start, end),
        separation,
        list(blobs(families or ())),
        FrequencyBand(*infrasound_band),
        AssociationLimits(celerity, azimuth_tolerance),
        load_path(bulletin) if bulletin else None,
        relocate,
        add_missing,
    )
    with options.database(db) as database:
        source = processing.metadata(metadata, as_of)
        outcome = scan_for_blasts(
            database, processing.records(records, request.span), request, source
        )
    outputs.write(outcome)
    output.report(outcome.view, as_json, _show_scan, strict)


@group.command("list")
def list_(as_of: AsOf = None, db: Db = None, as_json: Json = False) -> None:
    """List the templates in use."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.processing.templates import TemplateView, list_templates
    from metrology.services.views import Page

    with options.database(db) as database:
        found = list_templates(database, options.optional_time(as_of), audience=INSIDER)
    output.report(Page[TemplateView].of(found), as_json, _show_templates)


@group.command()
def retire(
    name: TemplateName,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Stop using a template. It stays in the history."""
    from metrology.services.processing.templates import retire_template

    with options.database(db) as database:
        result = retire_template(database, name, options.signature(author, reason))
    output.report(result, as_json, lambda old: output.say(f"Template {old.name} is retired."))


def _show_added(template: "TemplateView") -> None:
    output.say(
        f"Template {template.name} of quarry {template.quarry} is stored: {template.length_s:g} s "
        f"of {', '.join(template.channels)}, with a threshold of {template.threshold:g}."
    )


def _show_templates(page: "Page[TemplateView]") -> None:
    output.show_table(
        ("Template", "Quarry", "Site", "Channels", "Origin", "Length, s", "Band, Hz", "Threshold"),
        (
            (
                each.name,
                each.quarry,
                f"{each.latitude:g} {each.longitude:g}",
                " ".join(each.channels),
                processing.clock(each.origin_time, 2),
                each.length_s,
                "{:g}–{:g}".format(*each.band_hz),
                each.threshold,
            )
            for each in page.items
        ),
    )


def _show_scan(result: "BlastScanResult") -> None:
    hours = max(each.scanned_s for each in result.templates) / 3600
    families = result.infrasound_families
    output.say(
        f"Blasts: {len(result.events)} in {hours:.3g} h. Templates: {len(result.templates)}. "
        + (
            "No infrasound was searched."
            if families is None
            else f"Infrasound families: {families}."
        )
    )
    if result.events:
        output.say()
        processing.show_blasts(result.events)
    processing.show_epochs(result.epochs)
