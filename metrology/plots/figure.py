"""One look for every figure, drawn without pyplot so that it is safe in a server's threads."""

import io
import threading
from pathlib import PurePath

import matplotlib as mpl
from cycler import cycler
from matplotlib.figure import Figure

from metrology.core.errors import InputError
from metrology.core.media import IMAGE_TYPES

#: The Okabe-Ito colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
)
GREY = "#6b7280"

_STYLE = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "grid.color": "#e5e7eb",
    "font.size": 9,
    "lines.linewidth": 1.2,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "date.converter": "concise",
    "svg.hashsalt": "metrology",
}
# Matplotlib's text layout is not safe across threads.
_DRAWING = threading.Lock()


def new_figure(width_in: float = 8.0, height_in: float = 5.0) -> Figure:
    mpl.rcParams.update(_STYLE)  # type: ignore[arg-type, unused-ignore]
    return Figure(figsize=(width_in, height_in), layout="constrained")


def plain(text: object) -> str:
    """A user's text as a label: Matplotlib would read a pair of dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def image_format(file_name: str) -> str:
    suffix = PurePath(file_name).suffix.lower().lstrip(".")
    if suffix not in IMAGE_TYPES:
        raise InputError(f"cannot draw to {file_name}", "end its name in .png, .svg or .pdf")
    return suffix


def render(figure: Figure, format: str = "png") -> bytes:
    buffer = io.BytesIO()
    with _DRAWING:
        figure.savefig(buffer, format=format, dpi=120)
    return buffer.getvalue()
