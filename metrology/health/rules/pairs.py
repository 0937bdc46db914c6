"""Rules about co-located sensors that disagree, and about which of the two is to blame."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metrology.core.findings import Finding
from metrology.health.channel_day import ChannelDay
from metrology.health.comparison_channels import ComparisonChannels, shift
from metrology.health.measurement import PartnerComparison
from metrology.health.rules.levels import Comparing

#: Two working broadbands side by side exceed 0.99 in the microseism.
_INCOHERENT = 0.5
_ODD_LEVELS = ("level_jump", "component_mismatch", "neighbour_mismatch", "too_noisy", "too_quiet")


class Ruling(NamedTuple):
    """Whether it is this channel that is at fault, and what says so."""

    guilty: bool
    witness: str


Arbiter = Callable[[ChannelDay, ChannelDay, PartnerComparison, ComparisonChannels], Ruling | None]


def _dispute(
    case: ChannelDay,
    witnesses: ComparisonChannels,
    differs: Callable[[PartnerComparison], bool],
    arbiter: Arbiter,
) -> tuple[PartnerComparison, str, dict[str, str]] | None:
    """The comparison that fails, with a sentence and evidence on blame; None if it is not ours."""
    heard = [c for c in _with_live_sensors(case, witnesses) if c.gain is not None]
    if not heard or not all(map(differs, heard)):
        return None
    best = max(heard, key=lambda comparison: comparison.coherence)
    other = witnesses.cases[best.against[0]]
    ruling: Ruling | None = Ruling(True, "a third sensor")
    if len(heard) == 1:
        rulings = [arbiter(case, witnesses.cases[c], best, witnesses) for c in best.against]
        ruling = next((r for r in rulings if r and not r.guilty), rulings[0])
    if ruling is None:
        return best, "Nothing shows which of the two is wrong.", _blame(other, "either", "none")
    sentence = f"By {ruling.witness}, the fault is in this channel."
    return (best, sentence, _blame(other, "this", ruling.witness)) if ruling.guilty else None


def _blame(other: ChannelDay, blame: str, witness: str) -> dict[str, str]:
    return {"against": str(other.id), "blame": blame, "witness": witness}


def _with_live_sensors(case: ChannelDay, witnesses: ComparisonChannels) -> list[PartnerComparison]:
    return [c for c in case.measured.comparisons if all(i in witnesses.cases for i in c.against)]


def _by_findings(
    case: ChannelDay, other: ChannelDay, witnesses: ComparisonChannels, codes: tuple[str, ...]
) -> int:
    return witnesses.has(case, *codes) - witnesses.has(other, *codes)


def _gain_arbiter(
    case: ChannelDay, other: ChannelDay, found: PartnerComparison, witnesses: ComparisonChannels
) -> Ruling | None:
    """Whichever moved by the disputed amount, by a yardstick steady enough to show it."""
    disputed_db = abs(20 * math.log10(found.gain or 1.0))
    yardsticks: dict[str, Callable[[ChannelDay], list[ChannelDay] | list[None]]] = {
        "the history of the other components": witnesses.components,
        "the history of the nearest stations": witnesses.neighbours,
        "the channels' own history": lambda _: [None],
    }
    for name, others in yardsticks.items():
        moved = []
        for suspect in (case, other):
            shifts = filter(None, (shift(suspect, witness) for witness in others(suspect)))
            sizes = [abs(s.size_db) for s in shifts if s.scatter_db < disputed_db / 4]
            moved.append(min(sizes, default=math.nan))
        for guilty, (mover, stayer) in ((True, moved), (False, moved[::-1])):
            if mover > max(0.6 * disputed_db, 2.5 * stayer) and not math.isnan(stayer):
                return Ruling(guilty, name)
    lead = _by_findings(case, other, witnesses, _ODD_LEVELS)
    return Ruling(lead > 0, "its level against other channels") if lead else None


def _likeness(case: ChannelDay) -> list[float]:
    """For each other component, 1 if its phase to this one is as on the last ordinary day."""
    now, usual = case.measured.signature, case.memory.signature
    pairs = [(np.array(now[code]), np.array(usual[code])) for code in sorted(now.keys() & usual)]
    return [float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12)) for a, b in pairs]


def _phase_arbiter(
    case: ChannelDay, other: ChannelDay, _: PartnerComparison, __: ComparisonChannels
) -> Ruling | None:
    """The sensor that is unchanged shows that the waves themselves are as they were."""
    own, others = _likeness(case), _likeness(other)
    for guilty, (turned, kept) in ((True, (own, others)), (False, (others, own))):
        if turned and kept and np.mean(turned) < -0.3 and np.mean(kept) > 0.3:
            return Ruling(guilty, "the history of its phase to the other components")
    return None


def _clock_arbiter(
    case: ChannelDay, other: ChannelDay, _: PartnerComparison, witnesses: ComparisonChannels
) -> Ruling | None:
    lead = _by_findings(case, other, witnesses, ("clock_unlocked", "clock_poor", "overlaps"))
    lead = lead or _by_findings(case, other, witnesses, ("clock_unknown",))
    return Ruling(lead > 0, "the state of the two clocks") if lead else None


def wrong_gain(case: ChannelDay, witnesses: ComparisonChannels) -> Finding | None:
    def differs(found: PartnerComparison) -> bool:
        gain = found.gain or 1.0
        allowed = math.log1p(case.limits.gain_percent / 100) + 2 * found.gain_uncertainty / gain
        return abs(math.log(gain)) > allowed

    if (dispute := _dispute(case, witnesses, differs, _gain_arbiter)) is None:
        return None
    found, sentence, blame = dispute
    return case.finding(
        "wrong_gain",
        f"Amplitudes are {found.gain:.3g} times those of {blame['against']}. {sentence}",
        gain_ratio=found.gain or 1.0,
        gain_uncertainty=found.gain_uncertainty,
        coherence=found.coherence,
        **blame,
    )


def reversed_polarity(case: ChannelDay, witnesses: ComparisonChannels) -> Finding | None:
    if (dispute := _dispute(case, witnesses, lambda c: c.polarity < 0, _phase_arbiter)) is None:
        return None
    found, sentence, blame = dispute
    message = f"The waveform is that of {blame['against']} upside down. {sentence}"
    return case.finding(
        "reversed_polarity", message, polarity=-1, coherence=found.coherence, **blame
    )


def clock_offset(case: ChannelDay, witnesses: ComparisonChannels) -> Finding | None:
    def differs(found: PartnerComparison) -> bool:
        return (
            abs(found.delay_s or 0.0) > case.limits.clock_offset_s + 3 * found.delay_uncertainty_s
        )

    if (dispute := _dispute(case, witnesses, differs, _clock_arbiter)) is None:
        return None
    found, sentence, blame = dispute
    delay_s = found.delay_s or 0.0
    return case.finding(
        "clock_offset",
        f"Waves arrive {abs(delay_s):.3g} s {'later' if delay_s > 0 else 'earlier'} than on "
        f"{blame['against']}. {sentence}",
        delay_s=delay_s,
        delay_uncertainty_s=found.delay_uncertainty_s,
        coherence=found.coherence,
        **blame,
    )


def incoherent(case: ChannelDay, witnesses: ComparisonChannels) -> Finding | None:
    """Only between broadbands; any other sensor may be too deaf to share the microseism."""
    heard = [
        (found, others)
        for found in _with_live_sensors(case, witnesses)
        for others in [[witnesses.cases[channel] for channel in found.against]]
        if {each.measured.kind for each in (case, *others)} == {"broadband"}
    ]
    if not heard or any(found.coherence >= _INCOHERENT for found, _ in heard):
        return None
    found, others = heard[0]
    explained = ("noise_rise", "too_noisy", "no_microseism", "spikes", "dropouts", "signal_drop")
    # A wrong gain or sign in one of two turned components also spoils their sum.
    summed_wrongly = len(others) > 1 and any(c.gain for o in others for c in o.measured.comparisons)
    if summed_wrongly or any(witnesses.has(each, *explained) for each in (case, *others)):
        return None
    message = f"The microseism has a coherence of only {found.coherence:.2f} with {others[0].id}."
    blame = _blame(others[0], "this" if len(heard) > 1 else "either", "none")
    return case.finding("incoherent", message, coherence=found.coherence, **blame)


PAIR_RULES: dict[str, Comparing] = {
    rule.__name__: rule for rule in (wrong_gain, reversed_polarity, clock_offset, incoherent)
}
