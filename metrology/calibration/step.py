"""Step calibration of any pendulum sensor.

A step of current in the calibration coil is a step of ground acceleration, so a channel whose
response to velocity is Hv(s) records Hv(s)/s². With the input u recorded, it records u·Hv(s)/s.
A step tells period and damping, and nothing of the absolute gain.
"""

from collections.abc import Iterator
from dataclasses import replace

from metrology.calibration.anti_alias import stored_filter
from metrology.calibration.chain import PENDULUM, Chain
from metrology.calibration.estimate import HELD, WRONG_ROOTS, Estimate
from metrology.calibration.finding.windows import first_guess
from metrology.calibration.freeing import HELD_SPREAD, described, freed, unknowns_of
from metrology.calibration.proposal import measured_stages, response_details
from metrology.calibration.record import Record
from metrology.calibration.repeats import PENDULUM_KEYS, FittedPulses
from metrology.calibration.result import Fit
from metrology.calibration.step_pulse import StepSetup
from metrology.calibration.step_search import Placed, fit_pulses, input_on_grid
from metrology.calibration.tap import fit_short_pulses
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.response.model import Response

#: How far a filter's roots may be from values that were never measured on it; assumed.
_FILTER_SPREAD = 0.1
#: A share of the period or damping that is too small to remark on.
_NEGLIGIBLE = 0.005
#: A shorter pulse stands on the microseisms, which are then worth weighing down.
_SHORT_PERIOD_S = 20.0
_OF_ROOTS = frozenset({"filter_held", "held_root", "missing_root"})
_OF_SHAPE = frozenset({"misshapen", "disturbed"})


def fit_step(
    record: Record,
    response: Response | None = None,
    drive: Record | None = None,
    held_spread: float = HELD_SPREAD,
    free: str | None = None,
) -> Fit:
    """Period and damping from every edge of the record.

    `drive` is the recorded input, and `free` names further roots to fit, as `freed` reads them.
    """
    channel = str(record.id)
    stored = Chain.of_response(response, channel) if response else None
    start = first_guess(record, stored, short=drive is not None)
    chain, tied = freed(stored or Chain.of_pendulum(start["period_s"], start["damping"]), free)
    setup = StepSetup(
        chain,
        unknowns_of(chain, tied, held_spread),
        start,
        stored_filter(response, record.rate_hz),
        input_on_grid(drive, record),
        by_frequency=start["period_s"] < _SHORT_PERIOD_S and all(f.fast for f in chain.factors[1:]),
    )
    try:
        pulses, windows = fit_pulses(record, setup)
    except InputError:
        if drive or tied or not (short := fit_short_pulses(record, response)):
            raise
        return short
    spoilt = not drive and not tied and all(repeat.findings for repeat in pulses.used)
    if spoilt and (short := fit_short_pulses(record, response)):
        return short
    if not tied:
        pulses = _with_other_roots(pulses, windows, setup, held_spread)
    keys = [key for factor in chain.factors if factor.name in tied for key in factor.keys]
    reported = pulses.estimate.only((*PENDULUM_KEYS, *keys, "pulse_height_counts"))
    details = response_details(chain, pulses.estimate, reported, record.rate_hz, stored)
    fit = pulses.as_fit(reported, details, *PENDULUM_KEYS, *keys)
    stages = measured_stages(response, chain, pulses.estimate, {PENDULUM, *tied})
    findings = _unmeasured_filters(response, chain, reported, held_spread, channel) * (not tied)
    # Roots that are off look like a rise or a droop, or a weak signal, and need no second finding.
    warned = {f.code for f in (*findings, *fit.findings) if f.severity != "info"}
    hidden = ("mismatch_fitted", "undetermined") if warned & _OF_ROOTS else ()
    own = [f for f in fit.findings if f.code not in hidden or f.severity == "error"]
    return replace(fit, findings=(*own, *findings), measurements=tuple(stages))


def _other_roots(chain: Chain, period_s: float) -> Iterator[str]:
    """What could be freed: the held slow roots, singly and together, and then missing ones."""
    slow = [factor.name for factor in chain.factors[1:] if not factor.fast]
    yield from slow
    yield from [",".join(slow)] * (len(slow) > 1)
    corner_rad_s = 6.28 / period_s
    yield f"pole={corner_rad_s / 10:.2g},zero=0"
    yield f"pole={corner_rad_s * 4:.2g}"
    yield from (f"pole={at * 1.2:.2g},zero={at:.2g}" for at in (corner_rad_s / 2, corner_rad_s * 2))


def _with_other_roots(
    pulses: FittedPulses, windows: Placed, setup: StepSetup, held_spread: float
) -> FittedPulses:
    """Name the held or missing roots that the misfit calls for, and allow for them."""
    best = min(pulses.used, key=lambda repeat: repeat.residual)
    pulse, values = best.pulses[0], best.estimate.values
    least = max(LIMITS.least_misfit, 3 * pulse.lead_noise)
    if {finding.code for finding in best.findings} - _OF_SHAPE:
        return pulses
    setup = replace(setup.rough, start={name: values[name] for name in PENDULUM_KEYS})
    has_slow = any(not factor.fast for factor in setup.chain.factors[1:])
    misfit = setup.fitted(windows[best]).residual if has_slow else best.residual
    if misfit < least:
        return pulses
    trials = {}
    for wanted in _other_roots(setup.chain, values["period_s"]):
        chain, tied = freed(setup.chain, wanted)
        larger = replace(setup, chain=chain, unknowns=unknowns_of(chain, tied, held_spread))
        trials[wanted] = larger.fitted(windows[best])
    lowest = min(trial.residual for trial in trials.values())
    # A rise or a droop that explains the misfit as well as any root does is the likelier cause.
    if lowest > LIMITS.remaining_misfit * misfit or best.residual < 1.2 * lowest:
        return pulses
    wanted = next(name for name, trial in trials.items() if trial.residual < 1.5 * lowest)
    found = trials[wanted].estimate.values
    held = [factor for factor in setup.chain.factors[1:] if factor.name in wanted.split(",")]
    cause = "a root that the response lacks"
    if held:
        cause = f"other values of the stored {', '.join(map(described, held))}"
    message = (
        f"calls for {cause}: its misfit then falls from {misfit:.2%} to "
        f"{trials[wanted].residual:.2%} of its height, at {found['period_s']:.5g} s and a damping "
        f"of {found['damping']:.4g}"
    )
    code, remedy = "held_root" if held else "missing_root", f"fit it with --free {wanted}"
    shifted = {name: found[name] for name in PENDULUM_KEYS}
    matters = any(abs(shifted[n] / pulses.estimate.values[n] - 1) > _NEGLIGIBLE for n in shifted)
    severity = LIMITS.misfit.severity(pulse.misfit) or ("warning" if matters else "info")
    finding = pulse.finding(code, severity, message, remedy)
    # The misfit now has its cause, so no earthquake is blamed and no larger signal is advised.
    explained = [
        replace(r, findings=tuple(f for f in r.findings if f.code not in _OF_SHAPE))
        if r.residual < 3 * best.residual
        else r
        for r in pulses.repeats
    ]
    relays = [f for f in pulses.findings if f.code == "relay_left_out"]
    pulses = FittedPulses.of(explained)
    others = [f for f in pulses.findings if f.code != "mismatch_fitted"]
    estimate = pulses.estimate.with_doubt(shifted, WRONG_ROOTS)
    return replace(pulses, estimate=estimate, findings=[finding, *others, *relays])


def _unmeasured_filters(
    response: Response | None, chain: Chain, found: Estimate, held_spread: float, channel: str
) -> list[Finding]:
    """An analogue high-pass after the sensor shapes the pulse as the pendulum does.

    A step cannot tell the two apart, so an error in the filter leaves hardly any misfit. The held
    roots' share of the uncertainty, which is linear in their spread, says how much it matters.
    """
    if response is None or not 0 < held_spread < _FILTER_SPREAD:
        return []
    slow = {factor.stage for factor in chain.factors if factor.is_pole and not factor.fast}
    unmeasured = [
        stage
        for index, stage in enumerate(response.stages)
        if index in slow and index >= response.sensor_stage_count
        if (roots := stage.analogue_roots) and not any(roots.pole_errors)
    ]
    period, damping = (
        found.uncertainty(name, HELD) / found.values[name] * _FILTER_SPREAD / held_spread
        for name in ("period_s", "damping")
    )
    if not unmeasured or max(period, damping) < _NEGLIGIBLE:
        return []
    assumed = any(stage.assumed for stage in unmeasured)
    message = (
        f"the filters after the sensor were held at {'assumed' if assumed else 'unmeasured'} "
        f"values; roots that are {_FILTER_SPREAD:.0%} off would move the period by about "
        f"{period:.1%} and the damping by {damping:.1%}"
    )
    remedy = "measure the filters too with `calibrate rtss`, or allow for them with --held-percent"
    return [Finding("filter_held", "warning" if assumed else "info", channel, message, remedy)]
