"""The single values that calibrations measured, and a stage with those values in place.

A fit returns all the roots of a stage, most of them only copied. Keeping just what it moved lets
calibrations be combined in any order, and with a later correction of the other roots.
"""

import cmath
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from metrology.response import units
from metrology.response.filters import PolesZeros
from metrology.response.measurement import Measurement, Part, measured_stage
from metrology.response.model import Response
from metrology.response.pendulum import pendulum_poles, period_and_damping
from metrology.response.stage import Stage

#: period and damping are of a pair of roots, and root is one real root. added and removed are
#: roots that the stage lacked or had too many. gain is a stage's amplitude, level a channel's.
ValueKind = Literal["period", "damping", "root", "added", "removed", "gain", "level", "polarity"]

#: A measured root replaces a stored one only within this factor of where it was found.
_NEAR = math.log(3.0)
#: Values this close were copied, not fitted.
_COPIED = 1e-9


class MeasuredValue(NamedTuple):
    """One thing that a calibration measured.

    part, position, frequency_hz: as in `Measurement`.
    units: of the stage or channel that was measured. It applies to nothing in other units.
    value, imaginary: a period in s, a damping, a root in rad/s, an amplitude, or a sign.
    near: the root, or the upper one of the pair, as found. None is a sensor's pendulum.
    errors: the standard uncertainties of the roots, as in `PolesZeros`.
    """

    kind: ValueKind
    part: Part
    position: int
    units: str
    frequency_hz: float
    value: float
    imaginary: float = 0.0
    is_pole: bool = True
    near: complex | None = None
    errors: tuple[complex, ...] = ()


def units_of(item: Stage | Response) -> str:
    return f"{units.canonical(item.input_units)} to {units.canonical(item.output_units)}"


def measured_values(found: Response, measurement: Measurement) -> list[MeasuredValue]:
    """What `measurement` says that `found`, the response it started from, did not."""
    where = measurement.part, measurement.position
    at_hz, amplitude = measurement.frequency_hz, measurement.amplitude
    if measurement.part == "channel":
        level = [MeasuredValue("level", *where, units_of(found), at_hz, amplitude or 0.0)]
        sign = [MeasuredValue("polarity", *where, "", at_hz, measurement.polarity or 0.0)]
        return [value for value in level + sign if value.value]
    index = measurement.stage_index(found)
    assert index is not None
    stage = found.stages[index]
    blank = MeasuredValue("gain", *where, units_of(stage), at_hz, amplitude or 0.0)
    values: list[MeasuredValue] = []
    if (old := stage.analogue_roots) and (new := measurement.roots):
        values += _moved(blank, old.poles, new.poles, new.pole_errors)
        values += _moved(blank._replace(is_pole=False), old.zeros, new.zeros, new.zero_errors)
        if not values and not amplitude and (pairs := _pairs(new.poles)):
            # A fit that lands exactly on the stored pendulum has still measured it.
            period_s, damping = period_and_damping(*(new.poles[i] for i in pairs[0]))
            values.append(blank._replace(kind="period", value=period_s))
            values.append(blank._replace(kind="damping", value=damping))
    return [*values, blank] if amplitude else values


def _moved(
    blank: MeasuredValue, old: Sequence[complex], new: Sequence[complex], errors: Sequence[complex]
) -> Iterator[MeasuredValue]:
    gone, fresh = _without(old, new), _without(new, old)
    old_pairs = _pairs(old)
    moved = [pair for pair in old_pairs if set(pair) <= set(gone)]
    twins = [(fresh[i], fresh[j]) for i, j in _pairs([new[k] for k in fresh], every=True)]
    conjugate = [twin for twin in twins if new[twin[0]].imag]
    twins = twins if len(conjugate) < len(moved) else conjugate
    for pair in moved[: len(twins)]:
        near = _upper(old, pair)
        places = min(twins, key=lambda twin: abs(cmath.log(_upper(new, twin) / near)))
        twins.remove(places)
        is_pendulum = pair == old_pairs[0] and blank.is_pole and blank.part == "sensor"
        was = period_and_damping(*(old[k] for k in pair))
        now = period_and_damping(*(new[k] for k in places))
        named = blank._replace(
            near=None if is_pendulum else near,
            errors=tuple(errors[k] for k in places) if errors else (),
        )
        kinds: tuple[ValueKind, ...] = ("period", "damping")
        for kind, before, after in zip(kinds, was, now, strict=True):
            if not math.isclose(before, after, rel_tol=_COPIED):
                yield named._replace(kind=kind, value=after)
        gone = [k for k in gone if k not in pair]
        fresh = [k for k in fresh if k not in places]
    for k in fresh:
        root = blank._replace(value=new[k].real, errors=(errors[k],) if errors else ())
        real = [j for j in gone if not old[j].imag]
        if real and not new[k].imag:
            gone.remove(j := min(real, key=lambda j: abs(old[j] - new[k])))
            yield root._replace(kind="root", near=old[j])
        else:
            yield root._replace(kind="added", imaginary=new[k].imag)
    for j in gone:
        yield blank._replace(kind="removed", value=old[j].real, imaginary=old[j].imag)


def _without(roots: Sequence[complex], others: Sequence[complex]) -> list[int]:
    """The places of the roots that `others` does not have."""
    left = Counter(others)
    places = []
    for place, root in enumerate(roots):
        left[root] -= 1
        places += [place] if left[root] < 0 else []
    return places


def _pairs(roots: Sequence[complex], every: bool = False) -> list[tuple[int, int]]:
    """The places of the conjugate pairs, slowest first.

    The two slowest roots are an overdamped pair if both are real. With `every`, so are the two
    slowest of the real ones.
    """
    by_size = sorted((k for k, root in enumerate(roots) if root), key=lambda k: abs(roots[k]))
    real = [k for k in by_size if not roots[k].imag][:2]
    lower = [k for k in by_size if roots[k].imag < 0]
    pairs = [(real[0], real[1])] if real[1:] and (every or real == by_size[:2]) else []
    for k in by_size:
        if roots[k].imag > 0 and lower:
            lower.remove(twin := min(lower, key=lambda j: abs(roots[j] - roots[k].conjugate())))
            pairs.append((k, twin))
    return sorted(pairs, key=lambda pair: abs(roots[pair[0]] * roots[pair[1]]))


def _upper(roots: Sequence[complex], pair: tuple[int, int]) -> complex:
    """A pair's upper root; for an overdamped pair, the geometric mean."""
    first, second = (roots[k] for k in pair)
    return first if first.imag else -(abs(first * second) ** 0.5)


class _Root(NamedTuple):
    """`nominal` is None for an added root, and `value` for a removed one."""

    value: complex | None
    error: complex
    nominal: complex | None
    plateau_hz: float | None = None


#: Names one quantity of a stage, so that a later measurement of it is known to replace an earlier.
QuantityKey = tuple[ValueKind, bool, int]


@dataclass(frozen=True)
class CalibratedStage:
    """A nominal stage with the latest measured values. Adding a value is quick; `stage` is not.

    A moved root keeps the amplitude at its measurement's plateau frequency. `gain` is the last
    measured amplitude, with the roots that held when it was measured.
    """

    nominal: Stage
    poles: tuple[_Root, ...]
    zeros: tuple[_Root, ...]
    gain: "tuple[MeasuredValue, CalibratedStage] | None" = None

    @classmethod
    def of(cls, stage: Stage) -> "CalibratedStage":
        def listed(roots: Sequence[complex], errors: Sequence[complex]) -> tuple[_Root, ...]:
            return tuple(map(_Root, roots, errors or [0j] * len(roots), roots))

        roots = stage.analogue_roots or PolesZeros()
        return cls(
            stage, listed(roots.poles, roots.pole_errors), listed(roots.zeros, roots.zero_errors)
        )

    def with_value(self, value: MeasuredValue) -> "tuple[CalibratedStage, QuantityKey] | None":
        """None if the stage has nothing that the value could be a measurement of."""
        if value.units != units_of(self.nominal):
            return None
        if value.kind == "gain":
            measured_on = CalibratedStage(self.nominal, self.poles, self.zeros)
            return replace(self, gain=(value, measured_on)), ("gain", True, 0)
        roots = list(self.poles if value.is_pole else self.zeros)
        place = _put(roots, value) if self.nominal.analogue_roots else None
        if place is None:
            return None
        poles, zeros = (tuple(roots), self.zeros) if value.is_pole else (self.poles, tuple(roots))
        return CalibratedStage(self.nominal, poles, zeros, self.gain), (
            value.kind,
            value.is_pole,
            place,
        )

    @cached_property
    def stage(self) -> Stage:
        plateaus = [r.plateau_hz for r in (*self.poles, *self.zeros) if r.plateau_hz is not None]
        if not plateaus and self.gain is None:
            return self.nominal
        at_hz = self.gain[0].frequency_hz if self.gain else plateaus[0]
        amplitude = self._moved_by(at_hz)
        if self.gain:
            amplitude *= self.gain[0].value / self.gain[1]._moved_by(at_hz)
        else:
            amplitude *= float(abs(self.nominal.evaluate(np.array([at_hz]))[0]))
        roots = self.nominal.analogue_roots if plateaus else None
        if roots:
            (poles, pole_errors), (zeros, zero_errors) = map(_kept, (self.poles, self.zeros))
            roots = replace(
                roots, poles=poles, zeros=zeros, pole_errors=pole_errors, zero_errors=zero_errors
            )
        measurement = Measurement("sensor", at_hz, 0, roots, amplitude)
        return measured_stage(self.nominal, measurement).normalized()

    def _moved_by(self, frequency_hz: float) -> float:
        """The amplitude over the nominal one, for the roots alone."""

        def ratio(root: _Root, at_hz: float) -> float:
            s = 1j * math.tau * at_hz
            new, old = (1.0 if r is None else abs(s - r) for r in (root.value, root.nominal))
            return new / old

        return math.prod(
            (ratio(root, frequency_hz) / ratio(root, root.plateau_hz)) ** power
            for roots, power in ((self.zeros, 1), (self.poles, -1))
            for root in roots
            if root.plateau_hz is not None
        )


def _kept(roots: Sequence[_Root]) -> tuple[tuple[complex, ...], tuple[complex, ...]]:
    errors = tuple(root.error for root in roots if root.value is not None)
    return tuple(r.value for r in roots if r.value is not None), errors if any(errors) else ()


def _put(roots: list[_Root], value: MeasuredValue) -> int | None:
    """Put a measured value among the roots, and return its place."""
    present = [root.value or 0j for root in roots]
    errors, at_hz = (*value.errors, 0j, 0j), value.frequency_hz
    if value.kind in ("period", "damping"):
        pairs = _pairs(present)
        uppers = {k: _upper(present, pair) for k, pair in enumerate(pairs)}
        if (chosen := _nearest(uppers, value.near)) is None:
            return None
        pair = pairs[chosen]
        period_s, damping = period_and_damping(*(present[k] for k in pair))
        both = (value.value, damping) if value.kind == "period" else (period_s, value.value)
        for k, root, error in zip(pair, pendulum_poles(*both), errors, strict=False):
            roots[k] = _Root(root, error, roots[k].nominal, at_hz)
        return min(pair)
    root = complex(value.value, value.imaginary)
    alike = {
        k: other
        for k, other in enumerate(present)
        if other and np.sign(other.imag) == np.sign(root.imag)
        if value.kind != "added" or roots[k].nominal is None
    }
    place = _nearest(alike, value.near or root)
    if place is None and value.kind == "added":
        roots.append(_Root(root, errors[0], None, at_hz))
        return len(roots) - 1
    if place is not None:
        new = None if value.kind == "removed" else root
        roots[place] = _Root(new, errors[0], roots[place].nominal, at_hz)
    return place


def _nearest(roots: dict[int, complex], wanted: complex | None) -> int | None:
    """The key of the root nearest to `wanted` or, without one, the first."""
    if not wanted:
        return next(iter(roots), None)
    apart = {k: abs(cmath.log(root / wanted)) for k, root in roots.items()}
    return min((k for k in apart if apart[k] <= _NEAR), key=apart.__getitem__, default=None)
