"""The `metrology health` commands that read stored results."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Channels, Db, Json
from metrology.cli.record_options import PlotFile
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import parse_day

if TYPE_CHECKING:
    from metrology.services.health.noise import NoisePdf, NoiseTrend, NoiseView
    from metrology.services.health.staleness import StaleDay
    from metrology.services.views import Page

Channel = Annotated[str, typer.Argument(metavar="ID", help="NET.STA.LOC.CHA.")]
FirstDay = Annotated[
    str | None, typer.Option(metavar="DAY", help="The first day. Default: a year before the last.")
]
LastDay = Annotated[
    str | None, typer.Option(metavar="DAY", help="The last day. Default: the last one assessed.")
]


def optional_day(text: str | None) -> date | None:
    return None if text is None else parse_day(text)


def suffix_of(path: Path) -> str:
    return path.suffix.lower().lstrip(".")


def states(
    period: Annotated[str, typer.Argument(metavar="MONTH_OR_YEAR", help="2024-03 or 2024.")],
    path: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Write .xlsx or .csv.")
    ] = None,
    channel: Channels = "*",
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show the monthly table of station states, or the yearly summary."""
    from metrology.formats.files import write_file
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.states import MARKS, StateTable, state_table, table_file

    def show(table: StateTable) -> None:
        output.show_table(
            ("Station", "Available %", f"{table.columns[0]} onwards", "Faults (days)"),
            (
                (
                    row.station,
                    f"{row.total.availability_percent:.2f}",
                    "".join(MARKS[state.verdict] if state else "." for state in row.states),
                    ", ".join(f"{code} ({count})" for code, count in row.fault_days.items()),
                )
                for row in table.stations
            ),
        )
        output.say("The worst verdict of each day or month: U use, C caution, X do not use.")

    with options.database(db) as database:
        result = state_table(database, period, Pattern.parse(channel), audience=INSIDER)
    if path:
        write_file(path, table_file(result, suffix_of(path)).content)
    output.report(result, as_json, show)


def pdf(
    channel: Channel,
    start: FirstDay = None,
    end: LastDay = None,
    plot: PlotFile = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show the distribution of a channel's hourly noise."""
    from metrology.formats.files import write_file
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.noise import noise_pdf, pdf_image

    def show(found: "NoisePdf") -> None:
        _show_heading(found)
        rows = zip(found.period_s, found.low_db, found.median_db, found.high_db, strict=True)
        octaves = [(f"{period:.4g}", *(f"{db:.1f}" for db in rest)) for period, *rest in rows][::8]
        output.show_table(("Period, s", "10 %", "Median", "90 %"), octaves)

    with options.database(db) as database:
        result = noise_pdf(
            database,
            ChannelId.parse(channel),
            optional_day(start),
            optional_day(end),
            audience=INSIDER,
        )
    if plot:
        write_file(plot, pdf_image(result, plot.name))
    output.report(result, as_json, show)


def trend(
    channel: Channel,
    start: FirstDay = None,
    end: LastDay = None,
    period: Annotated[
        list[float] | None,
        typer.Option(metavar="S", help="Default: 0.2, 1, 6, 20 and 100 s. Repeatable."),
    ] = None,
    plot: PlotFile = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Show a channel's median noise from day to day."""
    from metrology.formats.files import write_file
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.noise import noise_trend, trend_image

    def show(found: "NoiseTrend") -> None:
        _show_heading(found)
        levels = ([f"{db:.1f}" for db in row] for row in found.median_db)
        header = ("Day", *(f"{period:.3g} s" for period in found.period_s))
        output.show_table(header, zip(found.days, *levels, strict=True))

    with options.database(db) as database:
        days = optional_day(start), optional_day(end)
        result = noise_trend(
            database, ChannelId.parse(channel), *days, period_s=period or (), audience=INSIDER
        )
    if plot:
        write_file(plot, trend_image(result, plot.name))
    output.report(result, as_json, show)


def _show_heading(found: "NoiseView") -> None:
    rest = f"; {found.days_left_out} days in another unit or rate are left out"
    output.say(
        f"{found.id}, {found.first_day} to {found.last_day}, in dB re 1 ({found.unit})²/Hz"
        + (rest if found.days_left_out else "")
    )


def stale(channel: Channels = "*", db: Db = None, as_json: Json = False) -> None:
    """List the days that were computed with metadata that has changed since."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.staleness import stale_days

    def show(page: "Page[StaleDay]") -> None:
        if page.items:
            output.show_table(
                ("Day", "Channels"), ((d.day, " ".join(d.channels)) for d in page.items)
            )
        output.say("Redo them: metrology health run --stale" if page.items else "No day is stale.")

    with options.database(db) as database:
        output.report(stale_days(database, Pattern.parse(channel), audience=INSIDER), as_json, show)


def spans(
    channel: Channel,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Default: the last assessed day.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Default: the end of the start's day.")
    ] = None,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """List the spans of a channel that are good for arrival times, and for amplitudes."""
    from metrology.services.access.audience import INSIDER
    from metrology.services.health.good_spans import GoodSpans, find_good_spans

    def show(found: GoodSpans) -> None:
        lists = {
            "Good for arrival times": found.arrival_times,
            "Good for amplitudes": found.amplitudes,
            **({"Not assessed": found.not_assessed} if found.not_assessed else {}),
            **({"Stale; use `health run --stale`": found.stale} if found.stale else {}),
        }
        for title, own in lists.items():
            output.say("\n  ".join([f"{title}:", *(map(str, own) if own else ["nothing"])]))

    with options.database(db) as database:
        times = options.optional_time(start), options.optional_time(end)
        result = find_good_spans(database, ChannelId.parse(channel), *times, audience=INSIDER)
    output.report(result, as_json, show)


COMMANDS = (spans, states, pdf, trend, stale)
