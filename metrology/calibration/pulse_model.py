"""The forward model of a pulse: a source's steps, or its recorded current, through the whole chain.

With Hv the response to velocity and F the logger's digital filters, a step records Hv·F/s². A real
one departs from that in the ways that `Mismatch` lists.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np
from scipy import signal

from metrology.calibration.anti_alias import AntiAlias, ideal_filter
from metrology.calibration.chain import Chain, Factor
from metrology.calibration.estimate import Values
from metrology.core.waveform import FloatArray

#: The cut-offs, as shares of the Nyquist frequency, of the filters that stand for an unknown one.
_CUT_OFFS = (0.7, 0.8, 0.9, 1.0)


class Mismatch(Enum):
    #: The current rises as 1 − exp(−t/τ).
    RISE = "rise"
    #: The current sags as exp(−a·t).
    DROOP = "droop"
    #: The coils' mutual inductance adds a spike at each edge.
    SPIKE = "spike"
    #: The edge is lopsided, as behind a causal filter that is not stored.
    SKEW = "skew"
    #: An anti-alias filter that is not stored rings at each edge.
    RINGING = "ringing"
    #: The channel adds a share of the square or the cube of its signal.
    SQUARE = "square"
    CUBE = "cube"
    #: The mains, or their alias, run through the record.
    HUM = "hum"


@dataclass(frozen=True, eq=False)
class RecordedInput:
    """The input on the window's grid, and the time of its first edge."""

    samples: FloatArray
    edge_s: float


@dataclass(frozen=True, eq=False)
class PulseModel:
    """The shapes of one window, whose amplitudes are solved linearly.

    name: starts the names of the window's own shapes and values.
    onsets: the names of the edges' times.
    power: of s, that turns the chain into the pulse; −2 for a step of acceleration.
    length_s: the time scale of the pulse, such as the pendulum's period.
    expand: turns the fit's values into the chain's.
    others: further shapes, such as the tail of an earlier pulse.
    swing: a first fit of the pulse with a height of 1, of which a non-linearity is a power.
    hum_hz: the frequency of a line that stands out of the noise.
    """

    name: str
    chain: Chain
    times_s: FloatArray
    onsets: tuple[str, ...]
    length_s: float
    anti_alias: AntiAlias | None = None
    current: RecordedInput | None = None
    power: int = -2
    expand: Callable[[Values], Values] = lambda values: values
    others: Callable[[Values], dict[str, FloatArray]] = lambda values: {}
    swing: FloatArray | None = None
    hum_hz: float | None = None

    @cached_property
    def rate_hz(self) -> float:
        return float(1 / (self.times_s[1] - self.times_s[0]))

    def key(self, mismatch: Mismatch) -> str:
        return f"{self.name}_{mismatch.value}"

    def shapes(self, values: Values, fitted: Collection[Mismatch]) -> dict[str, FloatArray]:
        shapes = {f"{self.name}{k}": shape for k, shape in enumerate(self.steps(values))}
        for mismatch in (kind for kind in Mismatch if kind in fitted):
            columns = self.columns(mismatch, values)
            shapes |= {f"{self.key(mismatch)}{k}": column for k, column in enumerate(columns)}
        return shapes | self.others(values)

    def steps(self, values: Values) -> list[FloatArray]:
        return self._through(self.chain, self.power, values, self.anti_alias)

    def columns(self, mismatch: Mismatch, values: Values) -> list[FloatArray]:
        """The shapes that a mismatch adds. A rise and a droop change the others instead."""
        half_s = 0.5 / self.rate_hz
        match mismatch:
            case Mismatch.SPIKE:
                return self._spikes(values)
            case Mismatch.SKEW:
                early, late = (self._spikes(values, shift_s) for shift_s in (-half_s, half_s))
                return [a - b for a, b in zip(early, late, strict=True)]
            case Mismatch.RINGING:
                return self._ringing(values, half_s)
            case Mismatch.SQUARE | Mismatch.CUBE if self.swing is not None:
                return [self.swing ** (2 if mismatch is Mismatch.SQUARE else 3)]
            case Mismatch.HUM if self.hum_hz:
                # The ramp takes up what the frequency is off by.
                turn = np.exp(2j * np.pi * self.hum_hz * self.times_s)
                ramp = turn * np.linspace(-1, 1, len(turn))
                return [turn.real, turn.imag, ramp.real, ramp.imag]
        return []

    def _spikes(self, values: Values, shift_s: float = 0.0) -> list[FloatArray]:
        electronics = self.chain.electronics
        spread = self.anti_alias
        if spread is None and not self.chain.spreads_spike(self.rate_hz):
            spread = ideal_filter(self.rate_hz, 0.9)
        return self._through(electronics, self.power + 2, values, spread, shift_s)

    def _ringing(self, values: Values, half_s: float) -> list[FloatArray]:
        """Differences of low-passes have only what lies near the Nyquist frequency."""
        filters = [ideal_filter(self.rate_hz, share) for share in _CUT_OFFS]
        columns = []
        for onset in self.onsets:
            for shift_s in (-half_s, half_s):
                times_s = self._since(values[onset] + shift_s)
                rings = np.diff([low_pass.at(times_s) for low_pass in filters], axis=0)
                columns += [self._driven(ring) for ring in rings]
        return columns

    def _through(
        self,
        chain: Chain,
        power: int,
        values: Values,
        anti_alias: AntiAlias | None,
        shift_s: float = 0.0,
    ) -> list[FloatArray]:
        roots, power = self.expand(values), power + (self.current is not None)
        if rise_s := values.get(self.key(Mismatch.RISE)):
            # The onset stays at the middle of the edge, where it hardly depends on the rise.
            shift_s -= rise_s
            slowed = Factor("rise", (complex(-1 / rise_s),), fast=True)
            chain = replace(chain, factors=(*chain.factors, slowed))
        droop_rad_s = values.get(self.key(Mismatch.DROOP), 0.0)
        sag = Factor("droop", (complex(-abs(droop_rad_s)),))

        def response(times_s: FloatArray) -> FloatArray:
            if abs(droop_rad_s) * self.length_s < 1e-9:
                return chain.pulse(roots, times_s, power, anti_alias)
            sagging = Chain((*chain.factors, sag), chain.origin_zeros + 1)
            pulse = sagging.pulse(roots, times_s, power, anti_alias)
            # A current that creeps up is the mirror image of one that sags.
            return (
                pulse
                if droop_rad_s > 0
                else 2 * chain.pulse(roots, times_s, power, anti_alias) - pulse
            )

        lags_s = [self._since(values[onset] + shift_s) for onset in self.onsets]
        if self.current is not None and power > self.power + 2:
            # The spike of a recorded current is its derivative, which has no time function.
            power, step_s = power - 1, 1 / (16 * self.rate_hz)
            slope = (response(lags_s[0] + step_s) - response(lags_s[0] - step_s)) / (2 * step_s)
            return [self._driven(slope)]
        return [self._driven(response(since_s)) for since_s in lags_s]

    def _since(self, onset_s: float) -> FloatArray:
        """The times since an onset; with a recorded input, the lags behind it."""
        if self.current is None:
            return self.times_s - onset_s
        lags = np.arange(-self._lead, len(self.times_s)) / self.rate_hz
        return np.asarray(lags - (onset_s - self.current.edge_s))

    @property
    def _lead(self) -> int:
        return len(self.times_s) // 8 + 32

    def _driven(self, response: FloatArray) -> FloatArray:
        if self.current is None:
            return response
        # The response begins a little before its cause, so the input must go on past the window.
        current = np.pad(self.current.samples, (0, self._lead), mode="edge")
        summed = signal.fftconvolve(current / self.rate_hz, response)
        return np.asarray(summed[self._lead :][: len(self.times_s)])
