"""What the processors' commands share: the source of metadata, and the epochs they list."""

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING

from metrology.cli import options, output

if TYPE_CHECKING:
    from metrology.services.processing.records import EpochUsed, MetadataSource

_LISTED_EPOCHS = 8


def metadata(locations: list[str] | None, as_of: str | None) -> "MetadataSource":
    from metrology.services.processing.records import MetadataSource

    return MetadataSource(tuple(locations or ()), options.optional_time(as_of))


def clock(time: datetime, decimals: int = 0) -> str:
    """A time for a table, cut to so many decimals of a second."""
    return time.isoformat(timespec="microseconds")[: 20 + decimals if decimals else 19]


def show_epochs(epochs: Sequence["EpochUsed"]) -> None:
    if not epochs:
        return
    output.say()
    output.show_table(
        ("Epoch used", "From", "To", "Response used", "Polarity"),
        (
            (
                epoch.id,
                clock(epoch.start) if epoch.start else "unknown",
                clock(epoch.end) if epoch.end else "open",
                {"polarity": "none", "gain": "gain only", "response": "in full"}[epoch.known],
                "normal" if epoch.polarity > 0 else "reversed",
            )
            for epoch in epochs[:_LISTED_EPOCHS]
        ),
    )
    if epochs[_LISTED_EPOCHS:]:
        output.say(f"and {len(epochs) - _LISTED_EPOCHS} more; --json lists them all")
