"""A channel as the processors see it: its samples, and the instrument that recorded each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from metrology.core.errors import InputError
from metrology.core.ids import ChannelId
from metrology.core.seed import ORIENTATIONS
from metrology.core.time import Span
from metrology.core.waveform import ComplexArray, FloatArray, Segment
from metrology.response import units
from metrology.response.model import Response, Sensitivity

#: How much is known of a response: only its sign, a scalar gain, or its whole shape.
ResponseLevel = Literal["polarity", "gain", "response"]
LEVELS: tuple[ResponseLevel, ...] = ("polarity", "gain", "response")
Medium = Literal["seismic", "infrasound", "hydroacoustic"]


@dataclass(frozen=True, eq=False)
class ChannelMetadata:
    """What was in force on a channel over one epoch. None is "not known"."""

    id: ChannelId
    latitude: float | None = None
    longitude: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    response: Response | None = None
    elevation_m: float | None = None

    @property
    def position(self) -> tuple[float, float] | None:
        if self.latitude is None or self.longitude is None:
            return None
        return self.latitude, self.longitude

    @property
    def medium(self) -> Medium:
        if self.id.channel[1:] == "DH":
            return "hydroacoustic"
        pressure = self.response and units.to_si(self.response.input_units)[0] == "pa"
        return "infrasound" if pressure or self.id.channel[1:2] == "D" else "seismic"

    @property
    def unit(self) -> str:
        """What the corrected samples are in."""
        stated = self.response.input_units if self.response else None
        if units.derivative_order(stated) is not None:
            return "m/s"
        return "Pa" if units.to_si(stated)[0] == "pa" else "count"

    @property
    def level(self) -> ResponseLevel:
        if self.response is None or self.unit == "count":
            return "polarity"
        shaped = self.response.poles_rad_s or any(
            stage.filter is not None and stage.decimation is None and not stage.analogue_roots
            for stage in self.response.stages
        )
        return "response" if shaped else "gain"

    @property
    def is_vertical(self) -> bool:
        if self.id.channel[-1:] in "ZNE":
            return self.id.channel.endswith("Z")
        return self.dip_deg is not None and abs(self.dip_deg) > 80

    @property
    def orientation_sign(self) -> int:
        """−1 where a reversal is recorded as a flipped dip or azimuth instead of a gain's sign."""
        if self.dip_deg is not None and self.dip_deg > 45:
            return -1
        letter = self.id.channel[-1:]
        if letter not in ("N", "E") or self.azimuth_deg is None:
            return 1
        nominal_deg = ORIENTATIONS[letter][0]
        return -1 if np.cos(np.radians(self.azimuth_deg - nominal_deg)) < -0.7 else 1

    def transfer(self, frequency_hz: FloatArray, level: ResponseLevel) -> ComplexArray:
        """Counts per m/s or per Pa, as far as `level` goes; up, north and east are positive."""
        response = self.response
        if response is None or level == "polarity":
            sign = self.orientation_sign * (response.polarity if response else 1)
            return np.full(frequency_hz.shape, sign, dtype=np.complex128)
        if level == "gain":
            at_hz = response.reference_hz or 1.0
            gain = response.polarity * response.amplitude(at_hz)
            response = Response(sensitivity=Sensitivity(gain, at_hz, response.input_units))
        if self.unit == "m/s":
            return self.orientation_sign * response.evaluate(frequency_hz, "velocity")
        scale = self.orientation_sign / units.to_si(response.input_units)[1]
        return scale * response.evaluate(frequency_hz)


@dataclass(frozen=True, eq=False)
class DataSegment:
    """Gapless samples from one instrument."""

    segment: Segment
    instrument: ChannelMetadata


@dataclass(frozen=True, eq=False)
class Channel:
    """One channel's segments in time order; never empty."""

    data_segments: tuple[DataSegment, ...]

    @property
    def id(self) -> ChannelId:
        return self.data_segments[0].segment.id

    @property
    def instrument(self) -> ChannelMetadata:
        """The first one."""
        return self.data_segments[0].instrument

    @property
    def position(self) -> tuple[float, float]:
        if (position := self.instrument.position) is None:
            raise InputError(f"{self.id} has no coordinates", "import its metadata")
        return position

    @property
    def span(self) -> Span:
        return Span(self.data_segments[0].segment.start, self.data_segments[-1].segment.end)

    @property
    def rate_hz(self) -> float:
        """The lowest rate among the segments."""
        return min(recorded.segment.rate_hz for recorded in self.data_segments)

    def cut(self, span: Span) -> "Channel | None":
        data_segments = tuple(
            DataSegment(part, recorded.instrument)
            for recorded in self.data_segments
            if (part := recorded.segment.cut(span))
        )
        return Channel(data_segments) if data_segments else None


def common_level(instruments: Iterable[ChannelMetadata]) -> ResponseLevel:
    """The most that is known of all. Correcting only some would make like sensors differ."""
    return min((instrument.level for instrument in instruments), key=LEVELS.index)


def instruments_of(channels: Iterable[Channel]) -> list[ChannelMetadata]:
    return [recorded.instrument for channel in channels for recorded in channel.data_segments]


def whole_span(channels: Iterable[Channel]) -> Span:
    spans = [channel.span for channel in channels]
    return Span(min(span.lower for span in spans), max(span.upper for span in spans))
