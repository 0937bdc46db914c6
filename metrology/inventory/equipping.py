"""First step of deriving a channel's served epochs: cut at the swaps, and fit the instruments."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby, pairwise
from typing import NamedTuple

from metrology.core.errors import ConflictError
from metrology.core.time import Span
from metrology.inventory.epochs import GEOMETRY, ChannelEpoch, Equipment
from metrology.inventory.events import ROLES, Installation, Marks, Role, Swap
from metrology.response import units
from metrology.response.model import Response
from metrology.response.stage import Stage

#: A sensitivity is stated no higher than this fraction of the sample rate, clear of the FIR corner.
_HIGHEST_REFERENCE = 0.25


class Declared(NamedTuple):
    """`by_hand` marks an epoch that was opened here, naming its own instruments."""

    epoch: ChannelEpoch
    by_hand: bool = False


@dataclass(frozen=True)
class Piece:
    """A stretch of a declared epoch with one sensor and one logger.

    Pieces with equal stays have the very same sensor, the same logger in the same setting, or
    the same declared position and orientation.
    """

    epoch: ChannelEpoch
    swaps: tuple[Swap, ...]
    marks: Marks
    sensor_stay: Hashable
    logger_stay: Hashable
    site_stay: Hashable

    def swap_of(self, role: Role) -> Swap | None:
        return next((swap for swap in self.swaps if swap.role == role), None)


def equip(declared: Sequence[Declared], swaps: Sequence[Swap]) -> list[Piece]:
    """Both are of one channel, in time order.

    A swap holds until the next one of its role, or until the declared epochs themselves show
    another instrument in that role.
    """
    epochs = [item.epoch for item in declared]
    stays = {role: _number_runs(declared, [_instrument(e, role) for e in epochs]) for role in ROLES}
    settings = _number_runs(declared, [_shapes(split(e.response)[1]) for e in epochs])
    sites = _number_runs(declared, [[getattr(e, name) for name in GEOMETRY] for e in epochs])
    homes = {
        id(swap): stays[swap.role][index]
        for swap in swaps
        for index, epoch in enumerate(epochs)
        if epoch.span.contains(swap.time)
    }
    pieces = []
    for index, epoch in enumerate(epochs):
        own = [swap for swap in swaps if homes.get(id(swap)) == stays[swap.role][index]]
        for span in cut(epoch.span, (swap.time for swap in own)):
            latest = {swap.role: swap for swap in own if swap.time <= span.lower}
            sensor, logger = latest.get("sensor"), latest.get("logger")
            fitted = _fitted(epoch, span, sensor, logger)
            pieces.append(
                Piece(
                    fitted,
                    tuple(filter(None, (sensor, logger))),
                    Marks(_mark(fitted.sensor, sensor), _mark(fitted.logger, logger)),
                    (stays["sensor"][index], sensor and sensor.time),
                    (stays["logger"][index], logger.time if logger else settings[index]),
                    sites[index],
                )
            )
    return pieces


def cut(span: Span, times: Iterable[datetime]) -> list[Span]:
    inside = sorted({time for time in times if span.lower < time < span.upper})
    return [Span(start, end) for start, end in pairwise([span.start, *inside, span.end])]


def piece_at(pieces: Iterable[Piece], time: datetime) -> Piece | None:
    return next((piece for piece in pieces if piece.epoch.span.contains(time)), None)


def split(
    response: Response | None, sensor_stages: int | None = None
) -> tuple[tuple[Stage, ...], tuple[Stage, ...]]:
    """The sensor's stages and the logger's."""
    if response is None:
        return (), ()
    count = sensor_stages or response.sensor_stage_count
    return response.stages[:count], response.stages[count:]


def installations(pieces: Sequence[Piece]) -> list[Installation]:
    """One for each unbroken stay of an instrument that has a serial."""
    found: list[Installation] = []
    for role in ROLES:
        for piece in pieces:
            equipment, span = getattr(piece.epoch, role), piece.epoch.span
            if equipment is None or equipment.identity is None or span.is_empty:
                continue
            new = Installation(piece.epoch.id, role, equipment, span)
            last = found[-1] if found else None
            if last and last.instrument_key == new.instrument_key and last.span.end == span.start:
                found[-1] = replace(last, span=last.span.hull(span))
            else:
                found.append(new)
    return found


def _shapes(stages: Sequence[Stage]) -> object:
    return [(stage.filter, stage.gain, stage.gain_frequency_hz) for stage in stages]


def _instrument(epoch: ChannelEpoch, role: Role) -> object:
    """Without a serial, only an unchanged response suggests an unchanged instrument."""
    equipment = getattr(epoch, role) or Equipment()
    stages = split(epoch.response)[ROLES.index(role)]
    stated = None if stages or not epoch.response else epoch.response.sensitivity
    return equipment.identity or (equipment.model, _shapes(stages), stated)


def _number_runs(declared: Sequence[Declared], keys: Sequence[object]) -> list[int]:
    """Consecutive epochs get one number while their key is the same and none is opened by hand."""
    numbers, count = [], 0
    for _, run in groupby(zip(keys, declared, strict=True), key=lambda pair: pair[0]):
        count += 1
        for _, item in run:
            count += item.by_hand
            numbers.append(count)
    return numbers


def _mark(equipment: Equipment | None, swap: Swap | None) -> str:
    return (equipment.identity if equipment else None) or (swap.name if swap else "")


def _fitted(
    epoch: ChannelEpoch, span: Span, sensor: Swap | None, logger: Swap | None
) -> ChannelEpoch:
    if span == epoch.span and not sensor and not logger:
        return epoch
    return replace(
        epoch,
        span=span,
        sensor=sensor.equipment if sensor else epoch.sensor,
        logger=logger.equipment if logger else epoch.logger,
        response=_joined(epoch, sensor, logger),
    )


def _joined(epoch: ChannelEpoch, sensor: Swap | None, logger: Swap | None) -> Response | None:
    new_sensor, new_logger = (swap.response if swap else None for swap in (sensor, logger))
    if new_sensor is None and new_logger is None:
        return epoch.response
    count = next((s.sensor_stages for s in (sensor, logger) if s and s.sensor_stages), None)
    front, back = split(epoch.response, count)
    front = new_sensor.stages if new_sensor else front
    back = new_logger.stages if new_logger else back
    chain = Response(front + back)
    if not front or (not back and units.canonical(chain.output_units) != "count"):
        return None
    puts_out, takes = Response(front).output_units, Response(back).input_units
    if puts_out and takes and units.canonical(puts_out) != units.canonical(takes):
        raise ConflictError(
            f"{epoch.id}: the sensor would put out {puts_out} but the logger take {takes}; "
            "give responses that fit together"
        )
    old = epoch.response or Response()
    frequency_hz = front[0].gain_frequency_hz if new_sensor else old.reference_hz
    highest_hz = _HIGHEST_REFERENCE * (epoch.sample_rate_hz or float("inf"))
    if frequency_hz and frequency_hz > highest_hz:
        frequency_hz = min(old.reference_hz or highest_hz, highest_hz)
    return old.rebuilt(chain.stages, frequency_hz)
