"""The instruments whose nominal responses ship with the product."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import tau
from typing import Literal

from metrology.core.errors import InputError
from metrology.response.model import Role
from metrology.response.nominal import (
    digitiser_stage,
    pendulum_stage,
    require_gain,
    require_positive,
    roots_stage,
)
from metrology.response.origin import CatalogueOrigin
from metrology.response.pendulum import pendulum_poles
from metrology.response.stage import Stage

ValueOrigin = Literal["published", "assumed", "given"]
#: Takes the values by name, the frequency of the sensitivity and the channel's sample rate.
Builder = Callable[[Mapping[str, float], float | None, float | None], tuple[Stage, ...]]


@dataclass(frozen=True)
class NominalValue:
    """An "assumed" value is one that nobody has published; a "given" one is the user's own."""

    name: str
    value: float
    unit: str
    meaning: str
    origin: ValueOrigin = "assumed"

    def __str__(self) -> str:
        return f"{self.name} = {self.value:g} {self.unit}".rstrip()


@dataclass(frozen=True)
class CatalogueModel:
    model: str
    role: Role
    description: str
    aliases: tuple[str, ...]
    values: tuple[NominalValue, ...]
    build: Builder

    @property
    def assumed(self) -> tuple[NominalValue, ...]:
        return tuple(value for value in self.values if value.origin == "assumed")

    def edited(self, given: Mapping[str, float]) -> "CatalogueModel":
        """The instrument with the user's values in place of the shipped ones."""
        names = [value.name for value in self.values]
        for name, number in given.items():
            if name not in names:
                raise InputError(
                    f"{self.model} has no value named {name!r}", f"choose from {', '.join(names)}"
                )
            if name == "sensitivity":
                require_gain(number)
            else:
                require_positive(name, number)
        values = (
            replace(value, value=given[value.name], origin="given")
            if value.name in given
            else value
            for value in self.values
        )
        return replace(self, values=tuple(values))

    def stages(
        self, frequency_hz: float | None = None, sample_rate_hz: float | None = None
    ) -> tuple[Stage, ...]:
        """Each stage's description names the assumed values, so that exports carry the caveat."""
        description = str(CatalogueOrigin(self.model, tuple(value.name for value in self.assumed)))
        built = self.build({v.name: v.value for v in self.values}, frequency_hz, sample_rate_hz)
        return tuple(
            replace(stage, number=number, description=description)
            for number, stage in enumerate(built, start=1)
        )


def _pendulum(
    values: Mapping[str, float], frequency_hz: float | None, rate_hz: float | None
) -> tuple[Stage, ...]:
    period_s, damping, sensitivity = values["period_s"], values["damping"], values["sensitivity"]
    return (pendulum_stage(period_s, damping, sensitivity, frequency_hz, "m/s", rate_hz),)


def _feedback_sensor(
    values: Mapping[str, float], frequency_hz: float | None, rate_hz: float | None
) -> tuple[Stage, ...]:
    """One real pole, two pairs, and two real zeros besides the two at the origin."""
    poles = (
        *pendulum_poles(values["period_s"], values["damping"]),
        -values["slow_pole_rad_s"],
        *pendulum_poles(1 / values["fast_pair_hz"], values["fast_pair_damping"]),
    )
    zeros = (0, 0, -values["slow_zero_rad_s"], -values["fast_zero_rad_s"])
    stated_hz = 1.0 if frequency_hz is None else frequency_hz
    return (roots_stage(poles, zeros, values["sensitivity"], stated_hz, "m/s"),)


def _telemetry(
    values: Mapping[str, float], frequency_hz: float | None, rate_hz: float | None
) -> tuple[Stage, ...]:
    """A two-pole high-pass, a six-pole low-pass that holds the amplifier's gain, a digitiser."""
    if rate_hz is None:
        raise InputError("the RTSS electronics end in a digitiser", "give the sample rate")
    stated_hz = 5.0 if frequency_hz is None else frequency_hz
    high = (-values["high_pass_1_rad_s"], -values["high_pass_2_rad_s"])
    low = (
        -tau * values["low_pass_1_hz"],
        -tau * values["low_pass_2_hz"],
        *pendulum_poles(1 / values["pair_1_hz"], values["pair_1_damping"]),
        *pendulum_poles(1 / values["pair_2_hz"], values["pair_2_damping"]),
    )
    return (
        roots_stage(high, (0, 0), 1.0, stated_hz, "V", "high-pass"),
        roots_stage(low, (), values["amplifier_gain"], stated_hz, "V", "low-pass"),
        digitiser_stage(values["sensitivity"], rate_hz, stated_hz),
    )


def _coil_values(period_s: float) -> tuple[NominalValue, ...]:
    return (
        NominalValue("period_s", period_s, "s", "natural period", "published"),
        NominalValue("damping", 0.5, "", "fraction of critical damping"),
        NominalValue("sensitivity", 135.0, "V/(m/s)", "generator constant"),
    )


_FEEDBACK_VALUES = (
    NominalValue("period_s", 50.0, "s", "long-period corner"),
    NominalValue("damping", 0.707, "", "damping of the long-period corner"),
    NominalValue("sensitivity", 4000.0, "V/(m/s)", "amplitude at 1 Hz"),
    NominalValue("slow_pole_rad_s", 0.33, "rad/s", "real pole, as a magnitude"),
    NominalValue("slow_zero_rad_s", 0.30, "rad/s", "real zero, as a magnitude"),
    NominalValue("fast_zero_rad_s", 600.0, "rad/s", "real zero, as a magnitude"),
    NominalValue("fast_pair_hz", 10.0, "Hz", "high-frequency corner"),
    NominalValue("fast_pair_damping", 0.6, "", "damping of the high-frequency corner"),
)
_TELEMETRY_VALUES = (
    NominalValue("high_pass_1_rad_s", 0.6, "rad/s", "high-pass pole, as a magnitude"),
    NominalValue("high_pass_2_rad_s", 1.5, "rad/s", "high-pass pole, as a magnitude"),
    NominalValue("low_pass_1_hz", 25.0, "Hz", "real low-pass pole"),
    NominalValue("low_pass_2_hz", 40.0, "Hz", "real low-pass pole"),
    NominalValue("pair_1_hz", 20.0, "Hz", "first low-pass pair"),
    NominalValue("pair_1_damping", 0.809, "", "damping of the first pair"),
    NominalValue("pair_2_hz", 20.0, "Hz", "second low-pass pair"),
    NominalValue("pair_2_damping", 0.309, "", "damping of the second pair"),
    NominalValue("amplifier_gain", 1000.0, "V/V", "gain of the analogue chain at 5 Hz"),
    NominalValue("sensitivity", 6554.0, "count/V", "gain of the digitiser alone"),
)

INSTRUMENTS = (
    CatalogueModel(
        "SM3",
        "sensor",
        "Short-period moving-coil seismometer",
        ("SM-3", "CM3", "СМ3"),
        _coil_values(1.2),
        _pendulum,
    ),
    CatalogueModel(
        "SM3vch",
        "sensor",
        "High-frequency version of the SM3",
        ("SM-3vch", "CM3vch", "СМ3вч"),
        _coil_values(0.2),
        _pendulum,
    ),
    CatalogueModel(
        "SM3-OS",
        "sensor",
        "Broadband feedback seismometer",
        ("SM3OS", "CM3-OS", "СМ3ос"),
        _FEEDBACK_VALUES,
        _feedback_sensor,
    ),
    CatalogueModel(
        "RTSS",
        "logger",
        "Analogue radio-telemetry electronics and digitiser",
        ("РТСС",),
        _TELEMETRY_VALUES,
        _telemetry,
    ),
)

# Cyrillic С is typed as S for its sound and as C for its look, Р as R or P, and З for the digit 3.
_ONE_SPELLING = str.maketrans(dict(zip("сsрrмотзвч", [*"ccppmot3v", "ch"], strict=True)))


def _spelling(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold().translate(_ONE_SPELLING)))


_BY_SPELLING = {_spelling(instrument.model): instrument for instrument in INSTRUMENTS}


def find_instrument(model: str | None) -> CatalogueModel | None:
    """The shipped instrument of this name, whatever its case, hyphens, spaces or alphabet."""
    return _BY_SPELLING.get(_spelling(model or ""))
