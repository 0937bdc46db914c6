"""The options with which `swap`, `datasheet` and `channel open` are told a response."""

import cmath
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metrology.core.errors import InputError

if TYPE_CHECKING:
    from metrology.services.catalogue.nominal import ResponseSpec


def _option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(
        name, metavar=metavar, help=help, rich_help_panel="The instrument's response"
    )


File = Annotated[Path | None, _option("--response", "FILE", "A metadata file that holds it.")]
Nrl = Annotated[Path | None, _option("--nrl", "FOLDER", "An offline copy of the NRL.")]
NrlKeys = Annotated[
    list[str] | None, _option("--nrl-key", "ANSWER", "One answer to the NRL; repeat it.")
]
Period = Annotated[float | None, _option("--period", "S", "The pendulum's natural period.")]
Damping = Annotated[float | None, _option("--damping", "D", "As a fraction of critical.")]
Sensitivity = Annotated[
    float | None,
    _option(
        "--sensitivity", "S", "A sensor's volts per input unit, or a logger's counts per volt."
    ),
]
Frequency = Annotated[float | None, _option("--frequency", "HZ", "Where the sensitivity holds.")]
Units = Annotated[str | None, _option("--units", "UNIT", "The input unit: m/s, m/s**2 or Pa.")]
Poles = Annotated[list[str] | None, _option("--pole", "RE+IMi", "A pole in rad/s; repeat it.")]
Zeros = Annotated[list[str] | None, _option("--zero", "RE+IMi", "A zero in rad/s; repeat it.")]
Values = Annotated[
    list[str] | None,
    _option("--set", "NAME=VALUE", "Replace a value of a catalogue model; repeat it."),
]


def takes_response(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the options in place of a command's parameter `spec`, which gets their result."""
    shared = inspect.signature(_response_spec).parameters

    def wrapped(**arguments: Any) -> None:
        command(spec=_response_spec(**{name: arguments.pop(name) for name in shared}), **arguments)

    own = [item for name, item in inspect.signature(command).parameters.items() if name != "spec"]
    parameters = [item.replace(kind=item.KEYWORD_ONLY) for item in (*own, *shared.values())]
    wrapped.__doc__ = command.__doc__
    wrapped.__annotations__ = {item.name: item.annotation for item in parameters}
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return wrapped


def _response_spec(
    file: File = None,
    nrl: Nrl = None,
    nrl_keys: NrlKeys = None,
    period: Period = None,
    damping: Damping = None,
    sensitivity: Sensitivity = None,
    frequency: Frequency = None,
    units: Units = None,
    poles: Poles = None,
    zeros: Zeros = None,
    values: Values = None,
) -> "ResponseSpec":
    from metrology.formats.files import load_path
    from metrology.services.catalogue.nominal import ResponseSpec

    return ResponseSpec(
        file=load_path(file) if file else None,
        nrl=nrl,
        nrl_keys=tuple(nrl_keys or ()),
        period_s=period,
        damping=damping,
        sensitivity=sensitivity,
        frequency_hz=frequency,
        input_units=units,
        poles_rad_s=tuple(map(_root, poles)) if poles else None,
        zeros_rad_s=tuple(map(_root, zeros)) if zeros else None,
        values=named_values(values),
    )


def named_values(settings: list[str] | None) -> dict[str, float]:
    values = {}
    for setting in settings or ():
        name, _, number = setting.partition("=")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            raise InputError(f"--set {setting} gives no number", "write it as NAME=VALUE") from None
    return values


def _root(text: str) -> complex:
    try:
        if cmath.isfinite(root := complex(text.replace(" ", "").replace("i", "j"))):
            return root
    except ValueError:
        pass
    raise InputError(f"{text!r} is not a pole or zero", "write it as -4.44+4.44i")
