"""First step of deriving a channel's served epochs: cut at the swaps, and fit the instruments."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby, pairwise
from typing import NamedTuple

from metrology.core.errors import ConflictError
from metrology.core.time import Span
from metrology.inventory.epochs import GEOMETRY, ChannelEpoch, Equipment
from metrology.inventory.events import ROLES, Installation, Marks, Swap
from metrology.response import units
from metrology.response.model import Response, Role
from metrology.response.stage import Stage

#: A sensitivity is stated no higher than this fraction of the sample rate, clear of the FIR corner.
_HIGHEST_REFERENCE = 0.25


class Declared(NamedTuple):
    """`by_hand` marks an epoch that was opened here, naming its own instruments."""

    epoch: ChannelEpoch
    by_hand: bool = False


class Fitting(NamedTuple):
    """What a piece has in one role.

    `stay` is equal wherever the very same instrument is there, and `setting` wherever it also has
    the same nominal stages. `swap` put it in, and `source` gave it those stages; without them,
    the declared epoch did. `restated` is when the declared stages last changed under it.
    """

    stay: Hashable
    setting: Hashable
    swap: Swap | None
    source: Swap | None
    restated: datetime | None


@dataclass(frozen=True)
class Piece:
    """A stretch of a declared epoch with one sensor and one logger.

    `site` is equal wherever the declared position and orientation have stayed the same.
    """

    epoch: ChannelEpoch
    marks: Marks
    fittings: Mapping[Role, Fitting]
    site: Hashable

    @property
    def applied(self) -> list[str]:
        swaps = (swap for item in self.fittings.values() for swap in (item.swap, item.source))
        return [swap.name for swap in swaps if swap]


def equip(declared: Sequence[Declared], swaps: Sequence[Swap]) -> list[Piece]:
    """Both are of one channel, in time order."""
    tracks = {role: _Track(role, declared, swaps) for role in ROLES}
    sites = _number_runs(
        declared, [[getattr(d.epoch, name) for name in GEOMETRY] for d in declared]
    )
    pieces = []
    for index, (epoch, _) in enumerate(declared):
        own = {role: track.swaps_over(index) for role, track in tracks.items()}
        # How the declared stages divide is a fact about them, whichever swap stated it.
        counts = [swap.sensor_stages for role in ROLES for swap in own[role] if swap.sensor_stages]
        for span in cut(epoch.span, (swap.time for role in ROLES for swap in own[role])):
            fittings = {role: tracks[role].fitting(index, own[role], span) for role in ROLES}
            fitted = _fitted(epoch, span, fittings, counts[-1] if counts else None)
            marks = Marks(*(_mark(getattr(fitted, role), fittings[role].swap) for role in ROLES))
            pieces.append(Piece(fitted, marks, fittings, sites[index]))
    return pieces


class _Track:
    """One role through a channel's declared epochs."""

    def __init__(self, role: Role, declared: Sequence[Declared], swaps: Sequence[Swap]) -> None:
        self._role = role
        self._epochs = epochs = [item.epoch for item in declared]
        self._stays = _number_runs(declared, [_instrument(epoch, role) for epoch in epochs])
        self._settings = _number_runs(declared, [_setting(epoch, role) for epoch in epochs])
        self._homes = [
            (swap, index)
            for swap in swaps
            for index, epoch in enumerate(epochs)
            if swap.role == role and epoch.span.contains(swap.time)
        ]

    def swaps_over(self, index: int) -> list[Swap]:
        """A swap holds until the declared epochs themselves show another instrument.

        One that speaks of the declared instrument also yields to that instrument's next setting.
        """

        def holds(swap: Swap, home: int) -> bool:
            if self._stays[home] != self._stays[index]:
                return False
            declared = self._declared(home)
            is_declared = swap.equipment.identity and swap.equipment.identity == declared.identity
            return not is_declared or self._settings[home] == self._settings[index]

        return [swap for swap, home in self._homes if holds(swap, home)]

    def fitting(self, index: int, swaps: Sequence[Swap], span: Span) -> Fitting:
        swap = source = None
        for item in swaps:
            if item.time > span.lower:
                break
            there = swap.equipment if swap else self._declared(index)
            if not item.datasheet:
                swap = source = item
            elif (item.equipment.identity or item.equipment.name) == (there.identity or there.name):
                source = item
        stay = self._stays[index], swap and swap.time
        setting = stay, (source.time, source.number) if source else self._settings[index]
        return Fitting(stay, setting, swap, source, None if swap else self._restated(index))

    def _declared(self, index: int) -> Equipment:
        return getattr(self._epochs[index], self._role) or Equipment()

    def _restated(self, index: int) -> datetime | None:
        first = self._settings.index(self._settings[index])
        is_same_instrument = first > 0 and self._stays[first - 1] == self._stays[index]
        return self._epochs[first].span.start if is_same_instrument else None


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


def _setting(epoch: ChannelEpoch, role: Role) -> object:
    stages = split(epoch.response)[ROLES.index(role)]
    stated = None if stages or not epoch.response else epoch.response.sensitivity
    return [(stage.filter, stage.gain, stage.gain_frequency_hz) for stage in stages], stated


def _instrument(epoch: ChannelEpoch, role: Role) -> object:
    """Without a serial, only an unchanged response suggests an unchanged instrument."""
    equipment = getattr(epoch, role) or Equipment()
    return equipment.identity or (equipment.model, _setting(epoch, role))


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
    epoch: ChannelEpoch, span: Span, fittings: Mapping[Role, Fitting], count: int | None
) -> ChannelEpoch:
    sources = [fittings[role].source for role in ROLES]
    if span == epoch.span and not any(sources):
        return epoch
    new_sensor, new_logger = (source.response if source else None for source in sources)
    fitted = replace(epoch, span=span, response=_joined(epoch, new_sensor, new_logger, count))
    for role in ROLES:
        if swap := fittings[role].swap:
            fitted = fitted.equipped(role, swap.equipment)
    return fitted


def _joined(
    epoch: ChannelEpoch, new_sensor: Response | None, new_logger: Response | None, count: int | None
) -> Response | None:
    if new_sensor is None and new_logger is None:
        return epoch.response
    front, back = split(epoch.response, count)
    front = new_sensor.stages if new_sensor else front
    back = new_logger.stages if new_logger else back
    chain = Response(front + back)
    if not front or (not back and units.canonical(chain.output_units) != "count"):
        return None
    puts_out, takes = Response(front).output_units, Response(back).input_units
    if puts_out and takes and units.canonical(puts_out) != units.canonical(takes):
        raise ConflictError(
            f"{epoch.id}: the sensor would put out {puts_out} but the logger take {takes}",
            "give responses that fit together",
        )
    old = epoch.response or Response()
    frequency_hz = front[0].gain_frequency_hz if new_sensor else old.reference_hz
    highest_hz = _HIGHEST_REFERENCE * (epoch.sample_rate_hz or float("inf"))
    if frequency_hz and frequency_hz > highest_hz:
        frequency_hz = min(old.reference_hz or highest_hz, highest_hz)
    return old.rebuilt(chain.stages, frequency_hz)
