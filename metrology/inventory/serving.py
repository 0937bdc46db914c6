"""Second step of deriving a channel's served epochs: apply calibrations and corrections."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from metrology.core.errors import ConflictError, InputError
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.inventory.epochs import ChannelEpoch, StationEpoch
from metrology.inventory.equipping import Piece, cut, piece_at
from metrology.inventory.events import (
    Calibration,
    Correction,
    Installation,
    Marks,
    Measured,
    Role,
    units_measured,
)
from metrology.inventory.nesting import parent_of
from metrology.response.measurement import Measurement, Part, apply_measurements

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
        edges = (edge for effect in effects for edge in (effect.span.lower, effect.span.upper))
        for span in cut(piece.epoch.span, edges):
            in_force = [effect for effect in effects if effect.span.overlaps(span)]
            names = [item.name for item in piece.swaps] + [effect.name for effect in in_force]
            epoch = _located(_with_effects(piece.epoch, span, in_force), stations)
            served.append(Served(epoch, tuple(dict.fromkeys(names))))
    return served


def _calibration_effects(
    piece: Piece,
    pieces: Sequence[Piece],
    calibrations: Sequence[Calibration],
    sensor_places: Mapping[str, Sequence[Installation]],
) -> Iterator[_Effect]:
    def reaches(calibration: Calibration, item: Measured) -> bool:
        if units_measured(piece.epoch.response, item.measurement) != item.units:
            return False
        if item.measurement.part == "sensor" and calibration.sensor_identity:
            return _travels_to(
                piece, calibration, sensor_places.get(calibration.sensor_identity, [])
            )
        home = piece_at(pieces, calibration.time) if calibration.channel == piece.epoch.id else None
        return _stays_with(piece, home, calibration.marks, item.measurement.part)

    for calibration in calibrations:
        reaching = tuple(m.measurement for m in calibration.measured if reaches(calibration, m))
        if reaching:
            span = Span(calibration.valid_from)
            yield _Effect(calibration.name, span, calibration.order, measurements=reaching)


def _correction_effects(
    piece: Piece, pieces: Sequence[Piece], corrections: Sequence[Correction]
) -> Iterator[_Effect]:
    for item in corrections:
        home = next((p for p in pieces if p.epoch.span.overlaps(item.span)), None)
        if item.geometry and home and home.site_stay == piece.site_stay:
            yield _Effect(item.name, item.span, item.number, geometry=item.geometry)
        if item.level and _stays_with(piece, home, item.marks, "channel"):
            yield _Effect(item.name, item.span, item.number, measurements=(item.level,))


def _stays_with(piece: Piece, home: Piece | None, marks: Marks, part: Part) -> bool:
    """Whether `home` still has the instruments that were measured, and `piece` has them too."""
    if home is None:
        return False
    for role in _BOUND_TO[part]:
        mark = getattr(marks, role)
        # A declared instrument that has since been given its serial is still the same one.
        named_since = mark == "" and home.swap_of(role) is None
        if mark != getattr(home.marks, role) and not named_since:
            return False
        if getattr(piece, f"{role}_stay") != getattr(home, f"{role}_stay"):
            return False
    return True


def _travels_to(piece: Piece, calibration: Calibration, places: Sequence[Installation]) -> bool:
    """Whether `piece` records the very pendulum that was calibrated."""
    if piece.marks.sensor != calibration.sensor_identity:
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


def _located(epoch: ChannelEpoch, stations: Sequence[StationEpoch]) -> ChannelEpoch:
    # Coordinates that a StationXML file left out stay left out, so that it is served as it came.
    if epoch.latitude is not None or epoch.longitude is not None:
        return epoch
    station = parent_of(epoch.span, [item for item in stations if item.latitude is not None])
    if station is None or (epoch.xml and "Latitude" not in epoch.xml):
        return epoch
    elevation_m = station.elevation_m if epoch.elevation_m is None else epoch.elevation_m
    return replace(
        epoch, latitude=station.latitude, longitude=station.longitude, elevation_m=elevation_m
    )
