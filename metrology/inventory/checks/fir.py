"""Rules on the coefficients of a FIR filter. Each message follows the words "Stage N"."""

import math
from collections.abc import Sequence

from metrology.inventory.checks.levels import misfit, severity_of
from metrology.inventory.checks.rule import CheckRule, Fault, Faults
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.response.filters import Fir
from metrology.response.stage import Stage


def passes_zero_hz(taps: Sequence[float]) -> bool:
    return abs(math.fsum(taps)) > THRESHOLDS.rounding_misfit * max(map(abs, taps), default=0.0)


def _is_symmetric(taps: Sequence[float]) -> bool:
    slack = THRESHOLDS.rounding_misfit * max(map(abs, taps))
    return all(abs(one - other) <= slack for one, other in zip(taps, taps[::-1], strict=True))


def _sums_to_one(taps: Sequence[float]) -> bool:
    return misfit(abs(math.fsum(taps))) <= THRESHOLDS.noted_misfit


def _is_halved(stage: Stage) -> bool:
    return isinstance(stage.filter, Fir) and stage.filter.symmetry != "NONE"


def taps_are_zero(stage: Stage) -> Faults:
    if stage.taps and not any(stage.taps):
        yield Fault("has only coefficients of 0, so it lets nothing through.")


def _symmetry_fault(stage: Stage) -> str:
    """How the listed coefficients contradict their symmetry; empty if they do not.

    A low-pass filter sums to 1, and a symmetric one has its largest coefficient in the middle.
    """
    listed = stage.filter.coefficients if isinstance(stage.filter, Fir) else stage.taps
    if len(listed) < 2 or not passes_zero_hz(stage.taps):
        return ""
    sizes = list(map(abs, listed))
    is_long = len(listed) >= THRESHOLDS.fewest_shaped_taps
    end_share = THRESHOLDS.end_tap_share
    fitting = [
        f.symmetry for f in (Fir(listed, "ODD"), Fir(listed, "EVEN")) if _sums_to_one(f.taps)
    ]
    if not _is_halved(stage):
        rises = sizes[-1] == max(sizes) and sizes[0] < end_share * sizes[-1]
        is_half = rises and not _sums_to_one(listed) and (fitting or is_long)
        return "is not marked symmetric, but lists only half of a symmetric filter" * bool(is_half)
    if _sums_to_one(stage.taps):
        falls = is_long and sizes[0] == max(sizes) and sizes[-1] < end_share * sizes[0]
        return "lists its half from the middle outwards, not from the start" * falls
    is_peaked = is_long and max(sizes[0], sizes[-1]) < end_share * max(sizes)
    if _sums_to_one(listed) or (is_peaked and _is_symmetric(listed)):
        return "is marked symmetric, but lists the whole filter and not its first half"
    return f"has the wrong symmetry: its coefficients sum to 1 as {fitting[0]}" if fitting else ""


def symmetry_is_wrong(stage: Stage) -> Faults:
    if fault := _symmetry_fault(stage):
        total = math.fsum(stage.taps)
        yield Fault(f"{fault}. As it stands, the filter sums to {total:.4g}.", {"sum": total})


def taps_do_not_sum_to_one(stage: Stage) -> Faults:
    """evalresp rescales a filter that is listed in full, but not always a symmetric one."""
    if not _is_halved(stage) or not passes_zero_hz(stage.taps) or _symmetry_fault(stage):
        return
    total = math.fsum(stage.taps)
    # Many files state the sum again as the stage's gain; a few per cent of that is usual.
    if severity_of(total) == "error":
        yield Fault(
            f"is a symmetric filter whose coefficients sum to {total:.4g}, not 1. Programs "
            "differ in whether they apply that factor.",
            {"sum": total},
        )


def taps_are_reversed(stage: Stage) -> Faults:
    """The delay of taps hₖ at low frequencies is Σ k·hₖ / Σ hₖ samples."""
    taps, timing = stage.taps, stage.decimation
    if not (timing and timing.input_rate_hz > 0 and passes_zero_hz(taps)):
        return
    if _is_symmetric(taps) or _symmetry_fault(stage):
        return
    last = len(taps) - 1
    delay = math.fsum(k * tap for k, tap in enumerate(taps)) / math.fsum(taps)
    stated_s = timing.delay_s or timing.correction_s
    stated = abs(stated_s) * timing.input_rate_hz
    error = abs(delay - stated)
    if error <= THRESHOLDS.delay_samples:
        return
    centre = math.fsum(k * tap * tap for k, tap in enumerate(taps)) / math.fsum(t * t for t in taps)
    fits_backwards = stated and abs(last - delay - stated) < error / THRESHOLDS.reversed_advantage
    if fits_backwards or centre > THRESHOLDS.late_energy_share * last:
        delay_s, backwards_s = (samples / timing.input_rate_hz for samples in (delay, last - delay))
        yield Fault(
            f"seems to list its coefficients backwards in time: they delay by {delay_s:.3g} s, "
            f"and reversed by {backwards_s:.3g} s, while the stage states {stated_s:.3g} s.",
            {"delay_s": delay_s, "reversed_delay_s": backwards_s, "stated_delay_s": stated_s},
        )


FIR_RULES: tuple[CheckRule[Stage], ...] = (
    CheckRule("fir_all_zero", "error", taps_are_zero, "Enter the filter's real coefficients."),
    CheckRule(
        "fir_symmetry",
        "error",
        symmetry_is_wrong,
        "List all the coefficients in time order, with the symmetry NONE.",
    ),
    CheckRule(
        "fir_gain",
        "error",
        taps_do_not_sum_to_one,
        "Look for lost coefficients; then scale them to a sum of 1, with any gain in the stage.",
    ),
    CheckRule(
        "fir_reversed",
        "warning",
        taps_are_reversed,
        "Compare with the maker's list; the first coefficient multiplies the newest sample.",
    ),
)
