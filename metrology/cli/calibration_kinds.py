"""The options of each kind of `metrology calibrate`. A function only declares them."""

from pathlib import Path
from typing import Annotated, Any

import typer

from metrology.cli.record_options import SupplyVoltage

_TABLES = "For a CSV or xlsx record"


def option(flag: str, metavar: str | None, text: str, panel: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Record = Annotated[
    Path, typer.Argument(metavar="RECORD", help="miniSEED 2 or 3, SAC, GSE2, GCF, CSV or xlsx.")
]
Channel = Annotated[str | None, option("--channel", "ID", "Default: the record's own id.")]
Plot = Annotated[Path | None, option("--plot", "FILE", "Draw record, model and residual.")]
BandPlot = Annotated[
    Path | None, option("--plot-band", "FILE", "Draw amplitude and phase with their uncertainty.")
]
Metadata = Annotated[
    Path | None, option("--metadata", "FILE", "With --no-store: take the response from this file.")
]
Input = Annotated[Path | None, option("--input", "FILE", "The recorded calibration signal.")]
Band = Annotated[tuple[float, float] | None, option("--band", "F1 F2", "Only this band, in Hz.")]
Held = Annotated[
    float | None, option("--held-percent", "P", "Uncertainty of each held root. Assumed: 1.")
]
Free = Annotated[
    str | None,
    option("--free", "ROOTS", "Also fit these: stored ones as pole1,zero2; missing as pole=30."),
]
Records = Annotated[list[Path], typer.Argument(metavar="RECORD...", help="The sensor's outputs.")]
Inputs = Annotated[list[Path] | None, option("--input", "FILE", "A recorded input. Repeatable.")]
CoilConstant = Annotated[
    float | None, option("--coil-constant", "K", "m/s² per count of input; gives the gain.")
]
CoilPercent = Annotated[float | None, option("--coil-percent", "P", "Its uncertainty. Assumed: 1.")]
Column = Annotated[str | None, option("--column", "NAME", "The sensor's column.", _TABLES)]
InputColumn = Annotated[
    str | None, option("--input-column", "NAME", "The input's or reference's column.", _TABLES)
]
Rate = Annotated[float | None, option("--rate", "HZ", "The sample rate.", _TABLES)]
Time = Annotated[str | None, option("--time", "TIME", "When the first row was taken.", _TABLES)]
Encoding = Annotated[str | None, option("--encoding", "NAME", "Such as cp1251.", _TABLES)]


def step(
    output: Record,
    input: Input = None,
    input_column: InputColumn = None,
    held_percent: Held = None,
    free: Free = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """Period and damping of any pendulum, from steps or short pulses of current."""


def rtss(
    output: Record,
    electronics: Annotated[
        Path | None, option("--electronics", "FILE", "The voltage pulse, if RECORD lacks it.")
    ] = None,
    reference_voltage_v: Annotated[
        float | None, option("--reference-voltage", "V", "The voltage step; gives the gain.")
    ] = None,
    reference_voltage_percent: Annotated[
        float | None, option("--reference-voltage-percent", "P", "Its uncertainty. Default: 2.")
    ] = None,
    attenuator_step_db: Annotated[
        float | None, option("--attenuator-step", "DB", "One attenuator position. Assumed: 6.")
    ] = None,
    supply_voltage_v: SupplyVoltage = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """An RTSS channel's pendulum, filters and gain, from its two pulses."""


def sm3os(
    output: Record,
    input: Input = None,
    input_column: InputColumn = None,
    tuning: Annotated[bool, option("--tuning", None, "The pendulum has just been tuned.")] = False,
    tuned_height_counts: Annotated[
        float | None, option("--tuned-height", "COUNTS", "The pulse's height at the last tuning.")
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
        option("--loaded", None, "The damping resistor was connected: propose the damping too."),
    ] = False,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """The natural period, from a free swing or a ring-down."""


def tap(
    output: Record, held_percent: Held = None, metadata: Metadata = None, band_plot: BandPlot = None
) -> None:
    """Period and damping, from the swing after each tap on the mass."""


def sine(
    output: Record,
    input: Input = None,
    input_column: InputColumn = None,
    coil_constant: CoilConstant = None,
    coil_percent: CoilPercent = None,
    held_percent: Held = None,
    metadata: Metadata = None,
) -> None:
    """Amplitude and phase at one frequency, from a sine and its input."""


def random(
    output: Record,
    input: Input = None,
    input_column: InputColumn = None,
    band_hz: Band = None,
    held_percent: Held = None,
    free: Free = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """The sensor's poles and zeros, from a random signal and its input."""


def reference(
    output: Annotated[
        list[Path], typer.Argument(metavar="RECORD...", help="One, two or three components.")
    ],
    reference: Annotated[
        list[Path],
        option("--reference", "FILE", "The certified sensor; once for each component."),
    ],
    band_hz: Band = None,
    reference_channel: Annotated[
        str | None, option("--reference-channel", "ID", "Default: its record's own id.")
    ] = None,
    reference_serial: Annotated[
        str | None, option("--reference-serial", "TEXT", "Default: the stored one.")
    ] = None,
    reference_certificate: Annotated[
        str | None, option("--reference-certificate", "TEXT", "Its certificate's number.")
    ] = None,
    reference_percent: Annotated[
        float | None, option("--reference-percent", "P", "Its uncertainty (k = 1). Assumed: 1.")
    ] = None,
    reference_azimuth_deg: Annotated[
        float | None, option("--reference-azimuth", "DEG", "Where its first horizontal points.")
    ] = None,
    metadata: Annotated[
        Path | None, option("--metadata", "FILE", "The reference's response, if it is not stored.")
    ] = None,
    input_column: InputColumn = None,
) -> None:
    """Gain, period, damping, delay, polarity and orientation against a certified sensor."""


def visit(
    output: Records,
    input: Inputs = None,
    input_column: InputColumn = None,
    coil_constant: CoilConstant = None,
    coil_percent: CoilPercent = None,
    held_percent: Held = None,
    free: Free = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """One fit to all of a visit's steps, sines and random signals."""


def sweep(
    output: Records,
    input: Inputs = None,
    input_column: InputColumn = None,
    coil_constant: CoilConstant = None,
    coil_percent: CoilPercent = None,
    displacement_column: Annotated[
        str | None, option("--displacement-column", "NAME", "The position of the mass.", _TABLES)
    ] = None,
    metres_per_count: Annotated[
        float | None, option("--metres-per-count", "M", "The displacement's scale; gives the gain.")
    ] = None,
    displacement_percent: Annotated[
        float | None, option("--displacement-percent", "P", "Its uncertainty. Assumed: 1.")
    ] = None,
    shake_table: Annotated[
        bool, option("--shake-table", None, "The input is the displacement of a shake table.")
    ] = False,
    volts_per_count: Annotated[
        float | None, option("--volts-per-count", "V", "A bench logger's scale; gives V/(m/s).")
    ] = None,
    held_percent: Held = None,
    free: Free = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """Poles and absolute sensitivity, from sines of several frequencies."""


def table(
    output: Annotated[Path, typer.Argument(metavar="TABLE", help="CSV or xlsx.")],
    band_hz: Band = None,
    table_percent: Annotated[
        float | None, option("--table-percent", "P", "Uncertainty of its level. Assumed: 1.")
    ] = None,
    held_percent: Held = None,
    free: Free = None,
    metadata: Metadata = None,
    band_plot: BandPlot = None,
) -> None:
    """Poles and sensitivity, from a table of amplitude and phase by frequency."""


KINDS = (step, rtss, sm3os, free, tap, sine, random, reference, visit, sweep, table)
