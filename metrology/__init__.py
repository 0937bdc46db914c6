"""The metrology database of a seismic and infrasound network.

The names in `__all__` are the whole public Python interface. The subpackages are internal.
"""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from metrology.core.errors import MetrologyError
from metrology.core.version import __version__

if TYPE_CHECKING:
    from obspy import Inventory, UTCDateTime
    from obspy.core.inventory import Response

__all__ = ["MetrologyError", "__version__", "get_good_spans", "get_inventory", "get_response"]


def get_inventory(
    pattern: str = "*",
    time: "datetime | UTCDateTime | str | None" = None,
    *,
    as_of: "datetime | UTCDateTime | str | None" = None,
    db: str | Path | None = None,
) -> "Inventory":
    """The channels that match NET.STA.LOC.CHA (with * and ?), as an ObsPy Inventory.

    With `time`, only the epochs that hold then. With `as_of`, as the database knew them then.
    `db` is a path or URL; by default METROLOGY_DB, else metrology.db. A time without a zone is
    UTC. Raises MetrologyError if nothing matches.
    """
    from metrology.services.registry.obspy_objects import obspy_inventory

    return obspy_inventory(pattern, time, as_of, db)


def get_response(
    channel: str,
    time: "datetime | UTCDateTime | str",
    *,
    as_of: "datetime | UTCDateTime | str | None" = None,
    db: str | Path | None = None,
) -> "Response":
    """The one response that NET.STA.LOC.CHA had at `time`, as an ObsPy Response.

    The other arguments are those of `get_inventory`. Raises MetrologyError if there is none.
    """
    from metrology.services.registry.obspy_objects import obspy_response

    return obspy_response(channel, time, as_of, db)


def get_good_spans(
    channel: str,
    start: "datetime | UTCDateTime | str",
    end: "datetime | UTCDateTime | str",
    *,
    use: Literal["arrival_times", "amplitudes"],
    db: str | Path | None = None,
) -> list[tuple[datetime, datetime]]:
    """When, between two times, the records of NET.STA.LOC.CHA are good for that use.

    Each pair is a start and an end in UTC. They follow the daily health results, so a day that
    has not been assessed gives none. Raises MetrologyError if the channel has no results at all.
    """
    from metrology.services.health.good_spans import good_span_pairs

    return good_span_pairs(channel, start, end, use, db)
