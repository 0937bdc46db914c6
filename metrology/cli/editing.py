"""What all the commands that change the registry share: their last options, and their report."""

import inspect
from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from metrology.cli import options, output
from metrology.cli.options import Author, Db, DryRun, Json, Reason, Strict

if TYPE_CHECKING:
    from metrology.services.views import ChangeResult

Command = Callable[..., Any]
RoleName = Literal["sensor", "preamplifier", "logger"]
ChannelPattern = Annotated[
    str, typer.Argument(metavar="PATTERN", help="NET.STA.LOC.BH? takes three components at once.")
]
When = Annotated[str, typer.Option("--time", metavar="TIME", help="When it happened.")]
SensorStages = Annotated[
    int | None,
    typer.Option(
        min=1, max=99, metavar="N", help="How many of the imported stages are the sensor's."
    ),
]
PreamplifierStages = Annotated[
    int,
    typer.Option(
        min=0, max=99, metavar="N", help="How many after those are a separate preamplifier's."
    ),
]
SignOwner = Annotated[
    Literal["instrument", "site"] | None,
    typer.Option(help="Whose an imported negative gain is. The site's is its cable's."),
]


def edits(
    command: Command, show: Callable[[Any], None] = output.show_change, needs_reason: bool = False
) -> Command:
    """Give a command its parameters `database` and `signature`, and report its result."""

    def shared(
        reason: Reason = "",
        author: Author = None,
        dry_run: DryRun = False,
        db: Db = None,
        as_json: Json = False,
        strict: Strict = False,
        **arguments: Any,
    ) -> None:
        with options.database(db) as database:
            signature = options.signature(author, reason, dry_run)
            result: ChangeResult = command(database=database, signature=signature, **arguments)
        output.report(result, as_json, show, strict)

    reason, *rest, _ = inspect.signature(shared).parameters.values()
    reason = reason.replace(default=reason.empty) if needs_reason else reason
    return with_parameters(shared, command, ["database", "signature"], [reason, *rest])


def with_parameters(
    wrapper: Command, command: Command, filled: Collection[str], added: Iterable[inspect.Parameter]
) -> Command:
    """Show Typer the parameters of `command`, less those `filled` and plus those `added`."""
    own = [
        item for name, item in inspect.signature(command).parameters.items() if name not in filled
    ]
    parameters = [item.replace(kind=item.KEYWORD_ONLY) for item in (*own, *added)]
    wrapper.__doc__, wrapper.__name__ = command.__doc__, command.__name__
    wrapper.__annotations__ = {item.name: item.annotation for item in parameters}
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return wrapper
