"""Correcting the coordinates, orientation, gain or polarity of a past span."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from metrology.core.errors import InputError
from metrology.core.ids import Pattern
from metrology.core.time import ALWAYS, Span
from metrology.inventory.epochs import POSITION, ChannelEpoch, StationEpoch
from metrology.inventory.events import Correction
from metrology.response.measurement import Measurement
from metrology.response.model import Response
from metrology.services.database import Database, Signature
from metrology.services.registry.consequences import result_of
from metrology.services.registry.deriving import load_pieces, refresh
from metrology.services.registry.lookup import matching, operating
from metrology.services.registry.stations import edit_stations, find_stations
from metrology.services.registry.values import checked_numbers
from metrology.services.views import ChangeResult
from metrology.store import events
from metrology.store.changes import Change


@dataclass(frozen=True)
class AmendmentRequest:
    """What was really so over `span`.

    geometry: any of `epochs.GEOMETRY`. A position given for whole stations is theirs too.
    gain_factor: the true gain over the served one. `sensitivity` gives the true one outright.
    reverse_polarity: the true sign is the opposite of the served one.
    """

    pattern: Pattern
    span: Span = ALWAYS
    geometry: Mapping[str, float | None] = field(default_factory=dict)
    gain_factor: float | None = None
    sensitivity: float | None = None
    reverse_polarity: bool = False


def amend(database: Database, amendment: AmendmentRequest, signature: Signature) -> ChangeResult:
    geometry = checked_numbers(amendment.geometry)
    subject = f"{amendment.pattern}: {_described(amendment, geometry)}"
    if not signature.reason.strip():
        raise InputError("a correction needs a reason", "say how the mistake was found")
    with signature.change(database, "amend", subject) as change:
        pattern, span = amendment.pattern, amendment.span
        _amend_stations(change, amendment, geometry)
        if change.touched and not matching(change.connection, pattern, span):
            return result_of(change, refresh(change, []))
        served = [row.epoch for row in operating(change.connection, pattern, span)]
        pieces = load_pieces(change.connection, {epoch.id for epoch in served})
        corrections = [
            Correction(change.id, epoch.id, shared, geometry, _level(amendment, epoch), piece.marks)
            for epoch in served
            if (shared := epoch.span.intersection(span))
            for piece in pieces[epoch.id]
            if piece.epoch.span.overlaps(shared)
        ]
        events.add_corrections(change, corrections)
        everywhere = {row.epoch.id for row in matching(change.connection, pattern)}
        return result_of(change, refresh(change, everywhere))


def _described(amendment: AmendmentRequest, geometry: Mapping[str, float]) -> str:
    """Refuses what makes no sense."""
    gains = {"gain_factor": amendment.gain_factor, "sensitivity": amendment.sensitivity}
    given = {name: value for name, value in gains.items() if value is not None}
    for name, value in given.items():
        if not (math.isfinite(value) and 1e-20 < value < 1e20):
            raise InputError(
                f"{name} is {value:g}", "give a positive number, and reverse the polarity apart"
            )
    if len(given) > 1:
        raise InputError("give either a gain factor or a sensitivity, not both")
    if amendment.span.is_empty:
        raise InputError(f"the span from {amendment.span} is empty", "end it after its start")
    parts = [f"{name} {value:g}" for name, value in {**geometry, **given}.items()]
    parts += ["polarity reversed"] if amendment.reverse_polarity else []
    if not parts:
        raise InputError(
            "nothing to correct", "give a coordinate, an angle, a gain or the polarity"
        )
    return ", ".join(parts)


def _level(amendment: AmendmentRequest, epoch: ChannelEpoch) -> Measurement | None:
    """As absolute values, so that a file which has the same fix does not double it."""
    if not (amendment.gain_factor or amendment.sensitivity or amendment.reverse_polarity):
        return None
    response = epoch.response or Response()
    frequency_hz = 1.0 if response.reference_hz is None else response.reference_hz
    amplitude = amendment.sensitivity
    if amendment.gain_factor:
        try:
            amplitude = amendment.gain_factor * response.amplitude(frequency_hz)
        except InputError as error:
            raise error.at(f"{epoch.id}, {epoch.span}") from None
    polarity = -response.polarity if amendment.reverse_polarity else None
    outright = amendment.sensitivity is not None
    return Measurement(
        "channel", frequency_hz, amplitude=amplitude, polarity=polarity, outright=outright
    )


def _amend_stations(
    change: Change, amendment: AmendmentRequest, geometry: Mapping[str, float]
) -> None:
    position = {name: value for name, value in geometry.items() if name in POSITION}
    if not position or amendment.pattern[2:] != ("*", "*"):
        return

    def corrected(old: StationEpoch) -> list[StationEpoch]:
        if (shared := old.span.intersection(amendment.span)) is None:
            return [old]
        rest = [replace(old, span=span) for span in old.span.without(shared)]
        return [replace(old, span=shared, inferred=False, **position), *rest]  # type: ignore[arg-type]

    edit_stations(change, find_stations(change, amendment.pattern), corrected)
