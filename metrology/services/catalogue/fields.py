"""The fields of a nominal response, for commands, routes, forms and files alike."""

import cmath
from collections.abc import Iterable
from typing import Literal, NamedTuple

from metrology.core.errors import InputError


class NominalField(NamedTuple):
    """`name` is the field of `ResponseSpec`, and the key in JSON, forms and files.

    Fields of the kinds "folder" and "keys" name the server's disk, so only commands have them.
    """

    name: str
    kind: Literal["file", "folder", "keys", "number", "text", "roots", "values"]
    flag: str
    metavar: str
    label: str
    help: str
    is_of_loggers: bool = True


NOMINAL_FIELDS = (
    NominalField(
        "file",
        "file",
        "--response",
        "FILE",
        "Response file",
        "StationXML, RESP, SAC PZ or any other metadata that holds it.",
    ),
    NominalField("nrl", "folder", "--nrl", "FOLDER", "NRL", "An offline copy of the NRL."),
    NominalField(
        "nrl_keys", "keys", "--nrl-key", "ANSWER", "NRL keys", "One answer to the NRL; repeat it."
    ),
    NominalField(
        "period_s", "number", "--period", "S", "Period, s", "The pendulum's natural period.", False
    ),
    NominalField(
        "damping", "number", "--damping", "D", "Damping", "As a fraction of critical.", False
    ),
    NominalField(
        "sensitivity",
        "number",
        "--sensitivity",
        "S",
        "Sensitivity",
        "A sensor's volts per input unit, or a logger's counts per volt.",
    ),
    NominalField(
        "frequency_hz",
        "number",
        "--frequency",
        "HZ",
        "Stated at, Hz",
        "Where the sensitivity holds, if the data sheet says.",
        False,
    ),
    NominalField(
        "input_units",
        "text",
        "--units",
        "UNIT",
        "Input units",
        "m/s unless given; or m/s**2, Pa.",
        False,
    ),
    NominalField(
        "poles_rad_s", "roots", "--pole", "RE+IMi", "Poles, rad/s", "A pole in rad/s; give each."
    ),
    NominalField(
        "zeros_rad_s", "roots", "--zero", "RE+IMi", "Zeros, rad/s", "A zero in rad/s; give each."
    ),
    NominalField(
        "values",
        "values",
        "--set",
        "NAME=VALUE",
        "Catalogue values",
        "Replace a value of a catalogue model.",
    ),
)


def named_values(settings: Iterable[str] | None) -> dict[str, float]:
    """Read texts written as NAME=VALUE."""
    values = {}
    for setting in settings or ():
        name, _, number = setting.partition("=")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            raise InputError(f"--set {setting} gives no number", "write it as NAME=VALUE") from None
    return values


def parse_root(text: str) -> complex:
    try:
        if cmath.isfinite(root := complex(text.replace(" ", "").replace("i", "j"))):
            return root
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a pole or zero", "write it as -4.44+4.44i")
