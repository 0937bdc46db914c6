"""The options with which a command is told an instrument's nominal response."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metrology.cli.editing import with_parameters
from metrology.services.catalogue.fields import NOMINAL_FIELDS, named_values, parse_root

if TYPE_CHECKING:
    from metrology.services.catalogue.nominal import ResponseSpec

_TYPES: dict[str, Any] = {"file": Path, "folder": Path, "number": float, "text": str}
_OPTIONS = [
    inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[
            _TYPES.get(field.kind, list[str]) | None,
            typer.Option(
                field.flag,
                metavar=field.metavar,
                help=field.help,
                rich_help_panel="The instrument's response",
            ),
        ],
    )
    for field in NOMINAL_FIELDS
]


def takes_response(command: Callable[..., Any]) -> Callable[..., Any]:
    """Offer the options in place of a command's parameter `spec`, which gets their result."""

    def wrapped(**arguments: Any) -> Any:
        spec = _spec({field.name: arguments.pop(field.name) for field in NOMINAL_FIELDS})
        return command(spec=spec, **arguments)

    return with_parameters(wrapped, command, ["spec"], _OPTIONS)


def _spec(given: dict[str, Any]) -> "ResponseSpec":
    from metrology.formats.files import load_path
    from metrology.services.catalogue.nominal import ResponseSpec

    readers: dict[str, Callable[[Any], Any]] = {
        "file": load_path,
        "keys": tuple,
        "roots": lambda texts: tuple(map(parse_root, texts)),
        "values": named_values,
    }
    return ResponseSpec(
        **{
            field.name: readers[field.kind](value) if field.kind in readers else value
            for field in NOMINAL_FIELDS
            if (value := given[field.name]) not in (None, [])
        }
    )
