"""The options of PMCC, which `pmcc` and `array define` share."""

from enum import StrEnum
from typing import Annotated, Literal

import typer


class SpacingChoice(StrEnum):
    LINEAR = "linear"
    LOG = "log"


Window = Annotated[
    float | None, typer.Option(metavar="S", help="Default: from the aperture and the band.")
]
Step = Annotated[float | None, typer.Option(metavar="S", help="Default: a sixth of the window.")]
Bands = Annotated[int | None, typer.Option(metavar="N", help="How many bands. Default: up to ten.")]
BandSpacing = Annotated[
    SpacingChoice | None, typer.Option(help="Of the bands. Default: log beyond a decade.")
]
Consistency = Annotated[
    float | None,
    typer.Option(metavar="S", help="The closure allowed. Default: a sixth of a period."),
]
Speed = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="MIN MAX", help="In km/s. Default: from the sensors and aperture."),
]
MinElements = Annotated[
    int | None, typer.Option(metavar="N", help="In a pixel. Default: half of the live ones.")
]
Subarrays = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B,C", help="Elements that start the search. Repeatable."),
]


def spacing_of(choice: SpacingChoice | None) -> Literal["linear", "log"] | None:
    return None if choice is None else "log" if choice is SpacingChoice.LOG else "linear"


def subarrays_of(texts: list[str] | None) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(name.strip() for name in text.split(",")) for text in texts or ())
