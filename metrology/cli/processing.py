"""What the processors' commands share: options, and the tables that they print."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.core.blob import Blob
from metrology.core.time import ALWAYS, Span

if TYPE_CHECKING:
    from metrology.core.waveform import Segment
    from metrology.services.processing.blast_results import BlastView
    from metrology.services.processing.daily.staleness import StaleResult
    from metrology.services.processing.pmcc import FamilyView
    from metrology.services.processing.records import EpochUsed, MetadataSource

_LISTED_EPOCHS = 8

BulletinFile = Annotated[
    Path | None,
    typer.Option("--bulletin", metavar="FILE", help="Events to match, as QuakeML or ISF."),
]
MarkedFile = Annotated[
    Path | None,
    typer.Option(
        "--quakeml", metavar="FILE", help="Write the marked bulletin, or else the blasts as events."
    ),
]
Relocate = Annotated[
    bool, typer.Option("--relocate", help="Give each marked event an origin at its quarry.")
]
AddMissing = Annotated[
    bool, typer.Option("--add-missing", help="Add the blasts that the bulletin lacks.")
]
ArrivalFile = Annotated[
    Path | None,
    typer.Option("--arrivals", metavar="FILE", help="Write the families as a CSS arrival table."),
]


def require_marking(bulletin: Path | None, quakeml: Path | None, changes_it: bool) -> None:
    if changes_it and not (bulletin and quakeml):
        raise typer.BadParameter("--relocate and --add-missing need --bulletin and --quakeml")


def records(paths: Sequence[Path], span: Span = ALWAYS) -> Iterator["Blob | Segment"]:
    """Each file or, of a CSS wfdisc, the traces that reach into `span`."""
    from metrology.formats.files import load_path
    from metrology.formats.waveforms.trace_files import is_wfdisc, read_wfdisc

    for path in paths:
        yield from read_wfdisc(path, span) if is_wfdisc(path) else [load_path(path)]


def metadata(locations: list[str] | None, as_of: str | None) -> "MetadataSource":
    from metrology.services.processing.records import MetadataSource

    return MetadataSource(tuple(locations or ()), options.optional_time(as_of))


def clock(time: datetime, decimals: int = 0) -> str:
    """A time for a table, cut to so many decimals of a second."""
    return time.isoformat(timespec="microseconds")[: 20 + decimals if decimals else 19]


def show_epochs(epochs: Sequence["EpochUsed"]) -> None:
    if not epochs:
        return
    output.say()
    output.show_table(
        ("Epoch used", "From", "To", "Response used", "Polarity"),
        (
            (
                epoch.id,
                clock(epoch.start) if epoch.start else "unknown",
                clock(epoch.end) if epoch.end else "open",
                {"polarity": "none", "gain": "gain only", "response": "in full"}[epoch.known],
                "normal" if epoch.polarity > 0 else "reversed",
            )
            for epoch in epochs[:_LISTED_EPOCHS]
        ),
    )
    if epochs[_LISTED_EPOCHS:]:
        output.say(f"and {len(epochs) - _LISTED_EPOCHS} more; --json lists them all")


def show_families(families: Sequence["FamilyView"], unit: str) -> None:
    output.show_table(
        ("Start", "Lasts, s", "From, °", "Speed, km/s", "Band, Hz", "Pixels", "Elements", unit),
        (
            (
                clock(family.start) + _staleness(family),
                f"{(family.end - family.start).total_seconds():.0f}",
                f"{family.back_azimuth_deg:.1f} ± {family.back_azimuth_uncertainty_deg:.1f}",
                f"{family.speed_km_s:#.3g} ± {float(f'{family.speed_uncertainty_km_s:.1g}'):g}"
                + (f" ({family.phase})" if family.phase else ""),
                f"{family.low_hz:.2g}–{family.high_hz:.2g}",
                family.pixels,
                family.elements,
                f"{family.amplitude:.3g}",
            )
            for family in families
        ),
    )


def show_blasts(blasts: Sequence["BlastView"]) -> None:
    output.show_table(
        (
            *("Origin time", "Quarry", "Template", "Correlation", "Over noise", "S/P", "Grade"),
            *("Sound by chance", "Bulletin"),
        ),
        (
            (
                clock(each.origin_time, 2) + _staleness(each),
                each.quarry,
                each.template,
                f"{each.correlation:.2f}",
                f"{each.significance:.0f} σ",
                each.s_over_p and f"{each.s_over_p:.2g}",
                each.grade.replace("_", " "),
                each.background_chance and f"{100 * each.background_chance:.2g} %",
                each.bulletin_event,
            )
            for each in blasts
        ),
    )


def show_stale(results: Sequence["StaleResult"]) -> None:
    if not results:
        output.say("No stored family, blast or depth is stale.")
        return
    output.show_table(
        ("Stale on", "Kind", "Name", "Because of", "What changed"),
        ((str(r.day), r.kind, r.name, " ".join(r.channels), ", ".join(r.aspects)) for r in results),
    )
    output.say("Redo them with `metrology process run --stale`.")


def _staleness(result: object) -> str:
    return " (stale)" if getattr(result, "stale", False) else ""
