"""The options that say where and when a station or channel is."""

from typing import Annotated

import typer

Latitude = Annotated[float | None, typer.Option(metavar="DEG", help="North is positive.")]
Longitude = Annotated[float | None, typer.Option(metavar="DEG", help="East is positive.")]
Elevation = Annotated[float | None, typer.Option(metavar="M", help="Above sea level.")]
Depth = Annotated[float | None, typer.Option(metavar="M", help="Below the local ground.")]
Azimuth = Annotated[float | None, typer.Option(metavar="DEG", help="Clockwise from north.")]
Dip = Annotated[float | None, typer.Option(metavar="DEG", help="Down from horizontal; up is -90.")]
Opens = Annotated[str, typer.Option("--start", metavar="TIME", help="When it opened.")]
Ends = Annotated[str | None, typer.Option("--end", metavar="TIME", help="Default: it is open.")]
Closes = Annotated[str, typer.Option("--time", metavar="TIME", help="When it closed.")]
