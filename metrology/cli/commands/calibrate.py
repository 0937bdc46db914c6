"""`metrology calibrate`: one command for each kind of record, and `refit`."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any

import typer

from metrology.cli import options, output
from metrology.cli.calibration_kinds import (
    KINDS,
    Band,
    BandPlot,
    Channel,
    Column,
    Encoding,
    Free,
    Held,
    Plot,
    Rate,
    Time,
    option,
)
from metrology.cli.fit_output import show_fit
from metrology.cli.options import Author, Db, Json, Panel, Reason, Strict
from metrology.cli.record_options import (
    End,
    NoStore,
    Start,
    ToleranceDeg,
    TolerancePercent,
)
from metrology.cli.scan import scan

if TYPE_CHECKING:
    from metrology.services.calibration.calibrating import Calibrated
    from metrology.services.calibration.options import CalibrationKind
    from metrology.services.database import Database, Signature


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Fit calibration records, and store proposals.")
    for kind in KINDS:
        group.command()(_with_shared_options(kind))
    group.command()(scan)
    group.command()(refit)
    app.add_typer(group, name="calibrate", rich_help_panel=Panel.CALIBRATION)


def _shared(
    channel: Channel = None,
    start: Start = None,
    end: End = None,
    no_store: NoStore = False,
    plot: Plot = None,
    tolerance_percent: TolerancePercent = None,
    tolerance_deg: ToleranceDeg = None,
    metadata_channel: Annotated[
        str | None, option("--metadata-channel", "ID", "The channel of --metadata to use.")
    ] = None,
    column: Column = None,
    rate_hz: Rate = None,
    time: Time = None,
    encoding: Encoding = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """The options that every kind has."""


def _with_shared_options(kind: Callable[..., None]) -> Callable[..., None]:
    """The command for a kind, whose function only declares its help and its own options.

    A parameter is named after the file's role or the setting that it gives.
    """

    def command(**given: Any) -> None:
        _calibrate(kind.__name__, given)  # type: ignore[arg-type]

    own, shared = (inspect.signature(f).parameters.values() for f in (kind, _shared))
    command.__name__, command.__doc__ = kind.__name__, kind.__doc__
    command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    command.__annotations__ = kind.__annotations__ | _shared.__annotations__
    return command


def refit(
    number: Annotated[int, typer.Argument(metavar="ID", help="The calibration's number.")],
    start: Start = None,
    end: End = None,
    band_hz: Band = None,
    held_percent: Held = None,
    free: Free = None,
    tolerance_percent: TolerancePercent = None,
    tolerance_deg: ToleranceDeg = None,
    no_store: NoStore = False,
    plot: Plot = None,
    band_plot: BandPlot = None,
    reason: Reason = "",
    author: Author = None,
    db: Db = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    """Fit a stored calibration again, from its stored record."""
    given = dict(locals())
    from metrology.services.calibration import calibrating
    from metrology.services.calibration.options import FitOptions

    changes = {name: given[name] for name in given.keys() & FitOptions.model_fields}
    _run(given, lambda database, signature: calibrating.refit(database, number, signature, changes))


def _calibrate(kind: "CalibrationKind", given: Mapping[str, Any]) -> None:
    from metrology.formats.files import load_path
    from metrology.services.calibration.calibrating import calibrate
    from metrology.services.calibration.options import ROLES, FitOptions, by_role

    named = {role: given.get(role) or [] for role in ROLES}
    paths = {role: [own] if isinstance(own, Path) else own for role, own in named.items()}
    if kind == "reference" and (paths["output"][3:] or paths["reference"][3:]):
        raise typer.BadParameter("give at most three records and three references")
    settings = FitOptions.of({name: given.get(name) for name in FitOptions.model_fields})
    files = by_role({role: [load_path(Path(path)) for path in own] for role, own in paths.items()})
    _run(given, lambda database, signature: calibrate(database, kind, files, settings, signature))


def _run(
    given: Mapping[str, Any], fit: Callable[["Database", "Signature | None"], "Calibrated"]
) -> None:
    """The plots' files are opened first, so that a bad path refuses before anything is stored."""
    from metrology.services.calibration.figures import Plot as PlotName
    from metrology.services.calibration.figures import draw

    wanted: dict[PlotName, Path | None] = {"fit": given["plot"], "band": given.get("band_plot")}
    signature = None if given["no_store"] else options.signature(given["author"], given["reason"])
    with options.database(given["db"]) as database, ExitStack() as stack:
        images = {plot: stack.enter_context(_image(path)) for plot, path in wanted.items() if path}
        result = fit(database, signature)
        for plot, (stream, format) in images.items():
            stream.write(draw(result, plot, format))
    output.report(result.view, given["as_json"], show_fit, given["strict"])


@contextmanager
def _image(path: Path) -> Iterator[tuple[IO[bytes], str]]:
    from metrology.formats.files import atomic_output
    from metrology.plots.figure import image_format

    format = image_format(path.name)
    with atomic_output(path) as stream:
        yield stream, format
