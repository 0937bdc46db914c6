"""What the depth commands answer with, and the event that they start from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.formats.events.quakeml import Catalogue, Event, EventOrigin, read_quakeml
from metrology.formats.events.quakeml_writer import OriginDepth, add_depth, write_quakeml
from metrology.processing.depth.estimate import DepthEstimate
from metrology.services.processing.records import EpochUsed
from metrology.services.views import View

DepthMethod = Literal["waveforms", "delays", "near", "macroseismic"]

_DEPTH_TYPES: dict[DepthMethod, str] = {
    "waveforms": "constrained by depth phases",
    "delays": "constrained by depth phases",
    "near": "constrained by direct phases",
    "macroseismic": "other",
}


class DepthResult(View):
    """`interval_km` is at about 95 %. Where `ambiguous`, `reasons` say why, and it is widened."""

    method: DepthMethod
    depth_km: float
    interval_km: tuple[float, float]
    ambiguous: bool
    reasons: list[str]
    alternatives_km: list[float]
    epochs: list[EpochUsed]
    findings: list[Finding]


def answer(method: DepthMethod, estimate: DepthEstimate) -> dict[str, Any]:
    """The fields that every `DepthResult` shares."""
    return {
        "method": method,
        "depth_km": round(estimate.depth_km, 2),
        "interval_km": tuple(round(km, 2) for km in estimate.interval_km),
        "ambiguous": estimate.ambiguous,
        "reasons": list(estimate.doubts),
        "alternatives_km": [round(km, 2) for km in estimate.rivals_km],
    }


@dataclass(frozen=True)
class LocatedEvent:
    """One event of a QuakeML file, with its time and epicentre."""

    catalogue: Catalogue
    event: Event
    origin: EventOrigin

    @classmethod
    def read(cls, blob: Blob, event_id: str | None = None) -> "LocatedEvent":
        catalogue = read_quakeml(blob)
        event = catalogue.one(event_id)
        if event.origin is None:
            raise InputError(
                f"event {event.id} in {blob.name} has no origin time and epicentre",
                "locate it first",
            )
        return cls(catalogue, event, event.origin)


def quakeml_with(located: LocatedEvent | None, result: DepthResult) -> Callable[[], bytes] | None:
    """The file with a further origin at this depth, which is preferred unless it is ambiguous."""
    if located is None:
        return None

    def written() -> bytes:
        doubts = "".join(f" Ambiguous: {reason}." for reason in result.reasons)
        remark = f"Depth by the {result.method} method, with time and epicentre held.{doubts}"
        kind = _DEPTH_TYPES[result.method]
        depth = OriginDepth(result.depth_km, result.interval_km, kind, remark, not result.ambiguous)
        add_depth(located.event, located.origin, depth)
        return write_quakeml(located.catalogue)

    return written
