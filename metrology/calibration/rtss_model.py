"""The channel of an analogue radio-telemetry (RTSS) station: pendulum, high-pass and low-pass.

With HP and LP the two filters, a calibration cycle records

    voltage step, sensor off    U·HP·LP/s
    current step, sensor on     I·(1/(s² + 2Dω₀s + ω₀²) − L)·HP·LP

L, in s², is the coils' mutual inductance times the mass over the product of their constants.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

from metrology.calibration.anti_alias import AntiAlias
from metrology.calibration.chain import Chain, Factor
from metrology.calibration.estimate import Values
from metrology.calibration.projection import Unknown
from metrology.core.waveform import FloatArray
from metrology.response.pendulum import pendulum_poles

HIGH_PASS = "high_pass"
SCALE = "low_pass_scale"
#: The low-pass roots may move together by a factor of two, and each by a fifth beyond that.
_SCALE_SPREAD = 0.7
_ROOT_SPREAD = 0.2
_HIGH_PASS_SPREAD = 1.0

#: Assumed values: no filter of these stations has been published.
_ASSUMED_HIGH_PASS = Factor(HIGH_PASS, (-0.6 + 0j, -1.5 + 0j))
_ASSUMED_LOW_PASS = (
    Factor("", pendulum_poles(1 / 20, 0.809), fast=True),
    Factor("", pendulum_poles(1 / 20, 0.309), fast=True),
    Factor("", (complex(-math.tau * 25),), fast=True),
    Factor("", (complex(-math.tau * 40),), fast=True),
)


def _named(low_pass: list[Factor]) -> list[Factor]:
    """Pairs are numbered by damping, which tells them apart where their frequencies are alike."""
    counts: Counter[str] = Counter()
    named = []
    for factor in sorted(low_pass, key=lambda f: (-len(f.roots), f.nominal[f.keys[-1]])):
        part = ("pair" if len(factor.roots) == 2 else "pole") if factor.is_pole else "zero"
        counts[part] += 1
        named.append(replace(factor, name=f"low_pass_{part}{counts[part]}"))
    return named


@dataclass(frozen=True)
class RtssModel:
    """A filter is assumed where the stored response does not have it."""

    chain: Chain
    high_pass_assumed: bool = False
    low_pass_assumed: bool = False
    anti_alias: AntiAlias | None = None

    @classmethod
    def of(cls, stored: Chain) -> "RtssModel":
        """Two real high-pass poles become one factor: their sum and product are well determined."""
        others = list(stored.factors[1:])
        order = stored.origin_zeros - 2
        poles = [factor for factor in others if factor.is_pole]
        if no_high_pass := order <= 0 or not poles:
            high_pass, order = _ASSUMED_HIGH_PASS, 2
        else:
            taken = poles[:1]
            pair = poles[:2]
            if order >= 2 and [(len(f.roots), f.stage) for f in pair] == [(1, poles[0].stage)] * 2:
                taken = pair
            roots = tuple(root for factor in taken for root in factor.roots)
            high_pass = replace(taken[0], name=HIGH_PASS, roots=roots, fast=False)
            others = [factor for factor in others if factor not in taken]
        if no_low_pass := not any(factor.fast and factor.is_pole for factor in others):
            others += _ASSUMED_LOW_PASS
        slow = [factor for factor in others if not factor.fast]
        low_pass = _named([factor for factor in others if factor.fast])
        chain = Chain((stored.pendulum, high_pass, *slow, *low_pass), order + 2)
        return cls(chain, no_high_pass, no_low_pass)

    @cached_property
    def electronics(self) -> Chain:
        return self.chain.electronics

    @property
    def high_pass(self) -> Factor:
        return self.chain.factors[1]

    @cached_property
    def low_pass(self) -> Chain:
        return Chain(tuple(factor for factor in self.chain.factors if factor.fast), 0)

    @property
    def delay_s(self) -> float:
        """The nominal low-pass's group delay at 0 Hz."""
        zeros, poles, _ = self.low_pass.roots({})
        return sum(-1 / pole for pole in poles).real - sum(-1 / zero for zero in zeros).real

    def unknowns(self, held_spread: float) -> list[Unknown]:
        spreads = {self.chain.pendulum.name: None, HIGH_PASS: _HIGH_PASS_SPREAD}
        spreads |= {factor.name: _ROOT_SPREAD for factor in self.low_pass.factors}
        return [Unknown(SCALE, 1.0, _SCALE_SPREAD)] + [
            Unknown(key, value, spreads.get(factor.name, held_spread), factor.name not in spreads)
            for factor in self.chain.factors
            for key, value in factor.nominal.items()
        ]

    def scaled(self, values: Values) -> dict[str, float]:
        """The values with the common scale of the low-pass worked into each of its roots."""
        scale = values.get(SCALE, 1.0)
        result = dict(values)
        for key, nominal, power in self._scaled_keys:
            result[key] = values.get(key, nominal) * scale**power
        return result

    @cached_property
    def _scaled_keys(self) -> list[tuple[str, float, int]]:
        return [
            (key, value, 1 if key.endswith("rad_s") else -1 if key.endswith("period_s") else 0)
            for key, value in self.low_pass.nominal.items()
        ]

    def voltage_pulse(self, values: Values, times_s: FloatArray) -> FloatArray:
        return self.electronics.pulse(self.scaled(values), times_s, -1)

    def swing(self, values: Values, times_s: FloatArray) -> FloatArray:
        """The pendulum's part of the current pulse."""
        return self.chain.pulse(self.scaled(values), times_s, -2)

    def spike(self, values: Values, times_s: FloatArray) -> FloatArray:
        """The mutual inductance's part of the current pulse."""
        return self.electronics.pulse(self.scaled(values), times_s, 0)
