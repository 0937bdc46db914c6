"""Second step of deriving a channel's served epochs: apply calibrations and corrections."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from metrology.core.errors import ConflictError, InputError
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.inventory.epochs import POSITION, ChannelEpoch, StationEpoch
from metrology.inventory.equipping import Piece, cut, piece_at
from metrology.inventory.events import (
    Calibration,
    Correction,
    Installation,
    Marks,
    Measured,
    units_measured,
)
from metrology.inventory.nesting import parent_of
from metrology.response.measurement import Measurement, Part, apply_measurements
from metrology.response.model import Role

#: A horizontal is the same element of its sensor whether it is called N or 1.
_SAME_COMPONENT = {"1": "N", "2": "E"}
#: One seismometer feeds both high-gain and low-gain channels.
_SAME_INSTRUMENT = {"L": "H"}
_BOUND_TO: dict[Part, tuple[Role, ...]] = {
    "sensor": ("sensor",),
    "electronics": ("logger",),
    "channel": ("sensor", "logger"),
}


class Served(NamedTuple):
    """`applied` names the swaps, calibrations and corrections that shaped the epoch."""

    epoch: ChannelEpoch
    applied: tuple[str, ...]


@dataclass(frozen=True)
class _Effect:
    name: str
    span: Span
    order: int
    measurements: tuple[Measurement, ...] = ()
    geometry: Mapping[str, float] = field(default_factory=dict)


def serve(
    pieces: Sequence[Piece],
    calibrations: Sequence[Calibration],
    corrections: Sequence[Correction],
    sensor_places: Mapping[str, Sequence[Installation]],
    stations: Sequence[StationEpoch],
) -> list[Served]:
    """One channel's served epochs.

    `sensor_places` has every installation of each calibrated sensor, by identity. `stations`
    lend their coordinates to epochs that have none.
    """
    served = []
    for piece in pieces:
        effects = [
            *_calibration_effects(piece, pieces, calibrations, sensor_places),
            *_correction_effects(piece, pieces, corrections),
        ]
        spans = [effect.span for effect in effects]
        lenders = _lenders(piece.epoch, stations)
        if len({(item.latitude, item.longitude, item.elevation_m) for item in lenders}) > 1:
            spans += [Span(item.span.start) for item in lenders[1:]]
        edges = (edge for span in spans for edge in (span.lower, span.upper))
        for span in cut(piece.epoch.span, edges):
            in_force = [effect for effect in effects if effect.span.overlaps(span)]
            names = piece.applied + [effect.name for effect in in_force]
            epoch = _located(_with_effects(piece.epoch, span, in_force), lenders)
            served.append(Served(epoch, tuple(dict.fromkeys(names))))
    return served


def _calibration_effects(
    piece: Piece,
    pieces: Sequence[Piece],
    calibrations: Sequence[Calibration],
    sensor_places: Mapping[str, Sequence[Installation]],
) -> Iterator[_Effect]:
    def reach(calibration: Calibration, item: Measured) -> Measurement | None:
        if units_measured(piece.epoch.response, item.measurement) != item.units:
            return None
        if item.measurement.part == "sensor" and calibration.sensor_identity:
            places = sensor_places.get(calibration.sensor_identity, [])
            return item.measurement if _travels_to(piece, calibration, places) else None
        home = piece_at(pieces, calibration.time) if calibration.channel == piece.epoch.id else None
        return _what_stays(item.measurement, piece, home, calibration.marks)

    for calibration in calibrations:
        if reaching := tuple(filter(None, (reach(calibration, m) for m in calibration.measured))):
            span = Span(calibration.valid_from)
            yield _Effect(calibration.name, span, calibration.order, measurements=reaching)


def _correction_effects(
    piece: Piece, pieces: Sequence[Piece], corrections: Sequence[Correction]
) -> Iterator[_Effect]:
    for item in corrections:
        home = next((p for p in pieces if p.epoch.span.overlaps(item.span)), None)
        if item.geometry and home and home.site == piece.site:
            yield _Effect(item.name, item.span, item.number, geometry=item.geometry)
        if item.level and (level := _what_stays(item.level, piece, home, item.marks)):
            yield _Effect(item.name, item.span, item.number, measurements=(level,))


def _what_stays(
    measurement: Measurement, piece: Piece, home: Piece | None, marks: Marks
) -> Measurement | None:
    """What holds on `piece` of a measurement that was made on `home`, with those instruments."""
    if home is None:
        return None
    roles = _BOUND_TO[measurement.part]
    for role in roles:
        mark = getattr(marks, role)
        # A declared instrument that has since been given its serial is still the same one.
        named_since = mark == "" and home.fittings[role].swap is None
        if mark != getattr(home.marks, role) and not named_since:
            return None
        if piece.fittings[role].stay != home.fittings[role].stay:
            return None
    same_setting = all(piece.fittings[r].setting == home.fittings[r].setting for r in roles)
    if same_setting or measurement.part == "sensor":
        return measurement
    # A new gain setting or data sheet outdates a level, but leaves the cable as it was.
    return replace(measurement, amplitude=None) if measurement.polarity else None


def _travels_to(piece: Piece, calibration: Calibration, places: Sequence[Installation]) -> bool:
    """Whether `piece` records the very pendulum that was calibrated."""
    if piece.marks.sensor != calibration.sensor_identity:
        return False
    # Stages that were declared anew since, such as another mode, are the later word.
    if (restated := piece.fittings["sensor"].restated) and restated > calibration.time:
        return False
    # A swap recorded late can show that the pulse was another sensor's.
    if not any(
        p.channel == calibration.channel and p.span.contains(calibration.time) for p in places
    ):
        return False
    (kind, component), (own_kind, own_component) = map(
        _element, (calibration.channel, piece.epoch.id)
    )
    return kind == own_kind and (component == own_component or _is_single_component(places))


def _element(channel: ChannelId) -> tuple[str, str]:
    kind, component = channel.channel[1:2], channel.channel[2:]
    return _SAME_INSTRUMENT.get(kind, kind), _SAME_COMPONENT.get(component, component)


def _is_single_component(places: Sequence[Installation]) -> bool:
    return not any(
        _element(one.channel)[1] != _element(other.channel)[1] and one.span.overlaps(other.span)
        for one in places
        for other in places
    )


def _with_effects(epoch: ChannelEpoch, span: Span, effects: Sequence[_Effect]) -> ChannelEpoch:
    if not effects and span == epoch.span:
        return epoch
    changes: dict[str, Any] = {"span": span}
    for effect in sorted(effects, key=lambda effect: effect.order):
        changes.update(effect.geometry)
    in_time = sorted(effects, key=lambda effect: (effect.span.lower, effect.order))
    if measurements := [item for effect in in_time for item in effect.measurements]:
        try:
            changes["response"] = apply_measurements(epoch.response, measurements)
        except InputError as error:
            names = ", ".join(effect.name for effect in in_time if effect.measurements)
            raise ConflictError(f"{epoch.id}, {span}: cannot apply {names}: {error}") from None
    return replace(epoch, **changes)


def _lenders(epoch: ChannelEpoch, stations: Sequence[StationEpoch]) -> list[StationEpoch]:
    """The station epochs from which a channel without coordinates may take them."""
    if epoch.latitude is not None or epoch.longitude is not None:
        return []
    # Coordinates that a StationXML file left out stay left out, so that it is served as it came.
    if epoch.xml and "Latitude" not in epoch.xml:
        return []
    return [item for item in stations if item.latitude is not None]


def _located(epoch: ChannelEpoch, lenders: Sequence[StationEpoch]) -> ChannelEpoch:
    if (station := parent_of(epoch.span, lenders)) is None:
        return epoch
    unknown = [name for name in POSITION if getattr(epoch, name) is None]
    return replace(epoch, **{name: getattr(station, name) for name in unknown})
