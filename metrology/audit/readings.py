"""What one earthquake shows at one sensor. It is stored, and outlasts corrections of metadata."""

import cmath
import math
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from metrology.audit.thresholds import AUDIT
from metrology.core.geodesy import KM_PER_DEGREE, Position, arc_deg


@dataclass(frozen=True)
class Earthquake:
    time: datetime
    position: Position
    depth_km: float
    magnitude: float | None


class Turn(NamedTuple):
    """A map of the horizontal motion h = N + iE: it is conjugated if `mirrored`, then turned."""

    degrees: float = 0.0
    mirrored: bool = False

    def of(self, motion: complex) -> complex:
        return cmath.rect(1, math.radians(self.degrees)) * (
            motion.conjugate() if self.mirrored else motion
        )


#: i·conj(h), which exchanges north and east.
EXCHANGE = Turn(90.0, mirrored=True)


@dataclass(frozen=True)
class SensorFrame:
    """The metadata with which a sensor's counts were turned into ground motion.

    vertical_gain: counts per m/s upwards at 30 s; negative for a reversed channel.
    phase_deg: of the vertical's response at 30 s, without that sign.
    azimuths_deg: where each horizontal's counts are positive.
    """

    position: Position
    vertical_gain: float
    phase_deg: float
    azimuths_deg: tuple[float, float] | None

    def change_to(self, new: "SensorFrame") -> tuple[float, Turn] | None:
        """The factor on Z and the turn of h that `new` makes; None if it changes more than that."""
        if (
            abs(new.phase_deg - self.phase_deg) > AUDIT.outdated_phase_deg
            or arc_deg(self.position, new.position) * KM_PER_DEGREE > AUDIT.moved_km
            or (self.azimuths_deg and not new.azimuths_deg)
        ):
            return None
        factor = self.vertical_gain / new.vertical_gain
        if not (self.azimuths_deg and new.azimuths_deg):
            return factor, Turn()
        (was, was_second), (now, now_second) = self.azimuths_deg, new.azimuths_deg
        mirrored = ((was_second - was) % 360 < 180) != ((now_second - now) % 360 < 180)
        return factor, Turn(now + was if mirrored else now - was, mirrored)


@dataclass(frozen=True)
class NeighbourReading:
    """A sensor (a) against one neighbour (b). None is "did not pass the gates".

    sign, lag_s: of the peak of the verticals' correlation. The lag is positive if a is late.
    log_gain: ln of a's amplitude over b's.
    direct, mirror: Σ conj(h_a)·h_b and Σ h_a·h_b, normalised.
    """

    sensor: str
    frame: SensorFrame
    back_azimuth_deg: float
    sign: int | None = None
    lag_s: float | None = None
    from_s_wave: bool = False
    log_gain: float | None = None
    direct: complex = 0j
    mirror: complex = 0j

    def turned(self, own: Turn, other: Turn) -> "NeighbourReading":
        """As it would be had each sensor's horizontal motion been mapped so."""
        direct, mirror = self.direct, self.mirror
        if own.mirrored:
            direct, mirror = mirror, direct
        if other.mirrored:
            direct, mirror = mirror.conjugate(), direct.conjugate()
        return replace(
            self,
            direct=Turn(other.degrees - own.degrees).of(direct),
            mirror=Turn(other.degrees + own.degrees).of(mirror),
        )


@dataclass(frozen=True)
class EventReading:
    """`sensor` is NET.STA.LOC.BH.

    motions: for P and for Rayleigh waves, the unit vector N + iE away from the source.
    p_wave: the vertical about the predicted P, at 1 Hz and scaled to 100, for the figure.
    """

    sensor: str
    earthquake: Earthquake
    frame: SensorFrame
    back_azimuth_deg: float
    snr: float
    motions: tuple[complex, ...]
    neighbours: tuple[NeighbourReading, ...]
    p_wave: tuple[int, ...]

    def restated(
        self, frame: SensorFrame, frames: dict[str, SensorFrame | None]
    ) -> "EventReading | None":
        """As it would have been measured with today's metadata; None if that cannot be told."""
        if frame == self.frame and all(frames[n.sensor] == n.frame for n in self.neighbours):
            return self
        if not (change := self.frame.change_to(frame)):
            return None
        factor, turn = change
        sign, neighbours = (1 if factor > 0 else -1), []
        for old in self.neighbours:
            if (theirs := frames[old.sensor]) and (other := old.frame.change_to(theirs)):
                ratio = factor / other[0]
                gain = None if old.log_gain is None else old.log_gain + math.log(abs(ratio))
                signed = old.sign and old.sign * (1 if ratio > 0 else -1)
                new = replace(old, frame=theirs, sign=signed, log_gain=gain)
                neighbours.append(new.turned(turn, other[1]))
        return replace(
            self,
            frame=frame,
            motions=tuple(sign * turn.of(motion) for motion in self.motions),
            neighbours=tuple(neighbours),
            p_wave=tuple(sign * value for value in self.p_wave),
        )


def station_of(sensor: str) -> str:
    """NET.STA of NET.STA.LOC.BH."""
    return sensor.rsplit(".", 2)[0]
