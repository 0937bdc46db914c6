"""The SM3-OS feedback sensor.

    Hv(s) = C·(s² + n₃s³ + n₄s⁴) / (1 + d₁s + d₂s² + d₃s³ + d₄s⁴ + d₅s⁵)

A step determines the long-period pair and, less well, the slow pole and zero that nearly cancel.
The fast pair and the fast zero are invisible in it, and are held.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from metrology.calibration.anti_alias import stored_filter
from metrology.calibration.chain import PENDULUM, Chain, Factor
from metrology.calibration.estimate import Estimate, Values
from metrology.calibration.finding.windows import first_guess
from metrology.calibration.freeing import HELD_SPREAD, unknowns_of
from metrology.calibration.proposal import measured_stages, response_details, root_origins
from metrology.calibration.record import Record
from metrology.calibration.result import Fit, quantities
from metrology.calibration.step_pulse import StepSetup
from metrology.calibration.step_search import fit_pulses, input_on_grid
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.quantity import Origin
from metrology.response.model import Response
from metrology.response.pendulum import pendulum_poles

TUNING = "height at tuning"
_SLOW_SPREAD = 0.1
#: Assumed values: the sensor's roots have not been published.
_ASSUMED = Chain(
    (
        Factor(PENDULUM, pendulum_poles(50.0, 0.707)),
        Factor("slow_pole", (-0.33 + 0j,)),
        Factor("fast_pair", pendulum_poles(0.1, 0.6), fast=True),
        Factor("slow_zero", (-0.30 + 0j,), is_pole=False),
        Factor("fast_zero", (-600 + 0j,), is_pole=False, fast=True),
    )
)


@dataclass(frozen=True)
class Tuning:
    """The same step's height when the pendulum was last tuned; None if this pulse is that one.

    `level` is the sensitivity that held then, over the one that is stored now.
    """

    height_counts: float | None
    uncertainty_counts: float = 0.0
    level: float = 1.0


def fit_sm3os(
    record: Record,
    response: Response | None = None,
    tuning: Tuning | None = None,
    drive: Record | None = None,
    held_spread: float = HELD_SPREAD,
) -> Fit:
    """The five-pole model, and the sensitivity S = S₀·A/A₀ from the pulse's height A."""
    channel = str(record.id)
    chain = _five_poles(Chain.of_response(response, channel), channel) if response else _ASSUMED
    tied = {"slow_pole": _SLOW_SPREAD, "slow_zero": _SLOW_SPREAD}
    unknowns = unknowns_of(chain, tied, held_spread)
    start = first_guess(record, chain)
    filters, current = stored_filter(response, record.rate_hz), input_on_grid(drive, record)
    steps, _ = fit_pulses(record, StepSetup(chain, unknowns, start, filters, current, True))
    estimate = steps.estimate if tuning is None else _with_sensitivity(steps.estimate, tuning)
    sensor = Chain(tuple(f for f in chain.factors if f.stage == chain.pendulum.stage))
    reported = estimate.derive(partial(_reported, sensor))
    details = response_details(
        chain, estimate, reported, record.rate_hz, chain if response else None
    )
    fit = steps.as_fit(reported, details)
    stages = measured_stages(response, chain, estimate, {PENDULUM, *tied})
    if response and tuning and chain.pendulum.stage is not None:
        stage = response.stages[chain.pendulum.stage]
        stored = float(abs(stage.evaluate(np.array([stages[0].frequency_hz]))[0]))
        stages[0] = replace(stages[0], amplitude=stored * estimate.values["gain_ratio"])
    unmeasured: Origin = "held" if response else "assumed"
    origins = root_origins(reported, sensor.nominal, unmeasured)
    origins |= {"period_s": "fitted", "damping": "fitted"}
    return replace(
        fit,
        parameters=quantities(reported, origins),
        findings=(*fit.findings, *_retune(estimate, channel)),
        measurements=tuple(stages),
    )


def _five_poles(stored: Chain, channel: str) -> Chain:
    """Name the sensor's factors by their parts in the model."""
    names = {
        (True, 1): ["slow_pole"],
        (True, 2): ["fast_pair"],
        (False, 1): ["slow_zero", "fast_zero"],
    }
    factors = [stored.pendulum]
    for factor in stored.factors[1:]:
        free = names.get((factor.is_pole, len(factor.roots)))
        if factor.stage == stored.pendulum.stage and free:
            name = free.pop(0)
            factor = replace(factor, name=name, fast=name.startswith("fast"))
        factors.append(factor)
    if names[True, 1] or "slow_zero" in names[False, 1]:
        raise InputError(
            f"the stored response of {channel} lacks the SM3-OS's slow pole and zero",
            "enter its five-pole response, or calibrate it as a plain step",
        )
    return replace(stored, factors=tuple(factors))


def _with_sensitivity(estimate: Estimate, tuning: Tuning) -> Estimate:
    if tuning.height_counts is None:
        return estimate.derive(lambda values: {**values, "gain_ratio": tuning.level})

    def ratios(values: Values) -> Values:
        ratio = values["pulse_height_counts"] / values["tuned_height_counts"]
        return {**values, "height_ratio": ratio, "gain_ratio": ratio * tuning.level}

    return estimate.with_input(
        "tuned_height_counts", tuning.height_counts, tuning.uncertainty_counts, TUNING
    ).derive(ratios)


def _reported(sensor: Chain, values: Values) -> Values:
    zeros, poles, _ = sensor.roots(values)
    numerator, denominator = (np.poly(roots).real[::-1] for roots in (zeros, poles))
    heights = ("pulse_height_counts", "tuned_height_counts", "height_ratio", "gain_ratio")
    return {
        **{key: values[key] for key in sensor.nominal},
        **{name: values[name] for name in heights if name in values},
        **{f"n{power}": c / numerator[0] for power, c in enumerate(numerator, start=2)},
        **{f"d{power}": c / denominator[0] for power, c in enumerate(denominator[1:], start=1)},
    }


def _retune(estimate: Estimate, channel: str) -> list[Finding]:
    change = estimate.values.get("height_ratio", math.nan) - 1
    if not abs(change) > LIMITS.retune:
        return []
    message = f"the sensitivity is {change:+.1%} from that at the last tuning: retune"
    remedy = "retune the pendulum's period, then record a step and mark it as the tuning"
    evidence: dict[str, float | str] = {"change_percent": 100 * change}
    return [Finding("retune", "warning", channel, message, remedy, evidence=evidence)]
