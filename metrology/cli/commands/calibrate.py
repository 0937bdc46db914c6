"""`metrology calibrate`: one command for each kind of record, and `refit`."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any, get_args

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Db, Json, Panel, Reason, Strict
from metrology.cli.record_options import End, NoStore, Start
from metrology.cli.scan import scan

if TYPE_CHECKING:
    from metrology.services.calibration.calibrating import Calibrated, FitView
    from metrology.services.calibration.options import CalibrationKind
    from metrology.services.database import Database, Signature

_TABLES = "For a CSV or xlsx record"


def _option(flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Record = Annotated[
    Path, typer.Argument(metavar="RECORD", help="miniSEED 2 or 3, SAC, GSE2, CSV or xlsx.")
]
Channel = Annotated[str | None, _option("--channel", "ID", "Default: the record's own id.")]
Plot = Annotated[Path | None, _option("--plot", "FILE", "Draw record, model and residual.")]
BandPlot = Annotated[
    Path | None, _option("--plot-band", "FILE", "Draw amplitude and phase with their uncertainty.")
]
Metadata = Annotated[
    Path | None, _option("--metadata", "FILE", "With --no-store: take the response from this file.")
]
Input = Annotated[Path | None, _option("--input", "FILE", "The recorded calibration signal.")]
Band = Annotated[tuple[float, float] | None, _option("--band", "F1 F2", "Only this band, in Hz.")]
Held = Annotated[
    float | None, _option("--held-percent", "P", "Uncertainty of each held root. Assumed: 1.")
]
Column = Annotated[str | None, _option("--column", "NAME", "The sensor's column.", _TABLES)]
InputColumn = Annotated[
    str | None, _option("--input-column", "NAME", "The input's or reference's column.", _TABLES)
]
Rate = Annotated[float | None, _option("--rate", "HZ", "The sample rate.", _TABLES)]
Time = Annotated[str | None, _option("--time", "TIME", "When the first row was taken.", _TABLES)]
Encoding = Annotated[str | None, _option("--encoding", "NAME", "Such as cp1251.", _TABLES)]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Fit calibration records, and store proposals.")
    for kind in (step, rtss, sm3os, free, sine, random, reference):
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


def step(
    output: Record,
    input: Input = None,
    input_column: InputColumn = None,
    held_percent: Held = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """Period and damping of any pendulum, from steps of current."""


def rtss(
    output: Record,
    electronics: Annotated[
        Path | None, _option("--electronics", "FILE", "The voltage pulse, if RECORD lacks it.")
    ] = None,
    reference_voltage_v: Annotated[
        float | None, _option("--reference-voltage", "V", "The voltage step; gives the gain.")
    ] = None,
    reference_voltage_percent: Annotated[
        float | None, _option("--reference-voltage-percent", "P", "Its uncertainty. Default: 2.")
    ] = None,
    attenuator_step_db: Annotated[
        float | None, _option("--attenuator-step", "DB", "One attenuator position. Assumed: 6.")
    ] = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """An RTSS channel's pendulum, filters and gain, from its two pulses."""


def sm3os(
    output: Record,
    input: Input = None,
    input_column: InputColumn = None,
    tuning: Annotated[bool, _option("--tuning", None, "The pendulum has just been tuned.")] = False,
    tuned_height_counts: Annotated[
        float | None, _option("--tuned-height", "COUNTS", "The pulse's height at the last tuning.")
    ] = None,
    held_percent: Held = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """An SM3-OS's five-pole model, and its sensitivity against the last tuning."""


def free(
    output: Record,
    loaded: Annotated[
        bool,
        _option("--loaded", None, "The damping resistor was connected: propose the damping too."),
    ] = False,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """The natural period, from a free swing or a ring-down."""


def sine(
    output: Record,
    input: Input = None,
    input_column: InputColumn = None,
    coil_constant: Annotated[
        float | None, _option("--coil-constant", "K", "m/s² per count of input; gives the gain.")
    ] = None,
    coil_percent: Annotated[
        float | None, _option("--coil-percent", "P", "Its uncertainty. Assumed: 1.")
    ] = None,
    metadata: Metadata = None,
) -> None:
    """Amplitude and phase at one frequency, from a sine and its input."""


def random(
    output: Record,
    input: Input = None,
    input_column: InputColumn = None,
    band_hz: Band = None,
    held_percent: Held = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """The sensor's poles and zeros, from a random signal and its input."""


def reference(
    output: Annotated[
        list[Path], typer.Argument(metavar="RECORD...", help="One record, or two horizontals.")
    ],
    reference: Annotated[
        list[Path],
        _option("--reference", "FILE", "The certified sensor; twice for two horizontals."),
    ],
    band_hz: Band = None,
    reference_channel: Annotated[
        str | None, _option("--reference-channel", "ID", "Default: its record's own id.")
    ] = None,
    reference_serial: Annotated[
        str | None, _option("--reference-serial", "TEXT", "Default: the stored one.")
    ] = None,
    reference_certificate: Annotated[
        str | None, _option("--reference-certificate", "TEXT", "Its certificate's number.")
    ] = None,
    reference_percent: Annotated[
        float | None, _option("--reference-percent", "P", "Its uncertainty (k = 1). Assumed: 1.")
    ] = None,
    reference_azimuth_deg: Annotated[
        float | None, _option("--reference-azimuth", "DEG", "Where its first horizontal points.")
    ] = None,
    metadata: Annotated[
        Path | None, _option("--metadata", "FILE", "The reference's response, if it is not stored.")
    ] = None,
    input_column: InputColumn = None,
) -> None:
    """Gain, phase, delay, polarity and azimuth against a certified sensor."""


def refit(
    number: Annotated[int, typer.Argument(metavar="ID", help="The calibration's number.")],
    start: Start = None,
    end: End = None,
    band_hz: Band = None,
    held_percent: Held = None,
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

    changes = {name: given[name] for name in ("start", "end", "band_hz", "held_percent")}
    _run(given, lambda database, signature: calibrating.refit(database, number, signature, changes))


def _calibrate(kind: "CalibrationKind", given: Mapping[str, Any]) -> None:
    from metrology.formats.files import load_path
    from metrology.services.calibration.calibrating import calibrate
    from metrology.services.calibration.options import FitOptions, RecordRole

    paths: dict[RecordRole, Path | None] = {r: given.get(r) for r in get_args(RecordRole)}
    if kind == "reference":
        if given["output"][2:] or given["reference"][2:]:
            raise typer.BadParameter("give at most two records and two references")
        paths["output"], paths["output2"] = [*given["output"], None][:2]
        paths["reference"], paths["reference2"] = [*given["reference"], None][:2]
    settings = FitOptions.of({name: given.get(name) for name in FitOptions.model_fields})
    files = {role: load_path(path) for role, path in paths.items() if path}
    _run(given, lambda database, signature: calibrate(database, kind, files, settings, signature))


def _run(
    given: Mapping[str, Any], fit: Callable[["Database", "Signature | None"], "Calibrated"]
) -> None:
    """The plots' files are opened first, so that a bad path refuses before anything is stored."""
    from metrology.services.calibration.figures import Plot, draw

    wanted: dict[Plot, Path | None] = {"fit": given["plot"], "band": given.get("band_plot")}
    signature = None if given["no_store"] else options.signature(given["author"], given["reason"])
    with options.database(given["db"]) as database, ExitStack() as stack:
        images = {plot: stack.enter_context(_image(path)) for plot, path in wanted.items() if path}
        result = fit(database, signature)
        for plot, (stream, format) in images.items():
            stream.write(draw(result, plot, format))
    output.report(result.view, given["as_json"], _show, given["strict"])


@contextmanager
def _image(path: Path) -> Iterator[tuple[IO[bytes], str]]:
    from metrology.formats.files import atomic_output
    from metrology.plots.figure import image_format

    format = image_format(path.name)
    with atomic_output(path) as stream:
        yield stream, format


def _show(view: "FitView") -> None:
    when = view.time.replace(microsecond=0) if view.time else None
    count = len(view.pulses) if view.pulses[1:] else None
    facts = [("Channel", view.channel), ("Recorded", when), ("Pulses used", count)]
    output.show_fields([*facts, ("Quality", view.quality)])
    output.say()
    output.show_table(
        ("Parameter", "Value (± k = 1)", "As found", "Origin"),
        (
            (
                name,
                quantity,
                f"{view.as_found[name]:.6g}" if name in view.as_found else "",
                quantity.origin,
            )
            for name, quantity in view.parameters.items()
        ),
    )
    output.say()
    budget = [
        (f"Uncertainty of {name}", ", ".join(f"{source} {u:.2g}" for source, u in shares.items()))
        for name, shares in view.budget.items()
        if name in ("period_s", "damping", "gain_ratio")
    ]
    roots = (("Poles (rad/s)", view.poles_rad_s), ("Zeros (rad/s)", view.zeros_rad_s))
    output.show_fields(budget + [(name, _listed(pairs)) for name, pairs in roots])
    if view.id is not None:
        effect = "serves it" if view.changes_response else "records it as a confirmation"
        stored = f"Stored as proposal {view.id}; `metrology approve {view.id}` {effect}."
        output.say(
            "\n" + (stored if view.is_new else f"This is calibration {view.id}, stored before.")
        )


def _listed(roots: list[tuple[float, float]]) -> str:
    return ", ".join(f"{re:.6g}" + (f"±{im:.6g}i" if im else "") for re, im in roots if im >= 0)
