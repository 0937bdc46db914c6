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
from metrology.health.thresholds import THRESHOLDS

_ODD_LEVELS = ("level_jump", "component_mismatch", "neighbour_mismatch", "too_noisy", "too_quiet")


class Attribution(NamedTuple):
    """Whether it is this channel that is at fault, and what says so."""

    at_fault: bool
    reference: str


AttributionTest = Callable[
    [ChannelDay, ChannelDay, PartnerComparison, ComparisonChannels], Attribution | None
]


def _disagreement(
    channel: ChannelDay,
    references: ComparisonChannels,
    differs: Callable[[PartnerComparison], bool],
    attribute: AttributionTest,
) -> tuple[PartnerComparison, str, dict[str, str]] | None:
    """The comparison that fails, with a sentence and evidence on blame; None if it is not ours."""
    compared = [c for c in _with_live_sensors(channel, references) if c.gain is not None]
    if not compared or not all(map(differs, compared)):
        return None
    best = max(compared, key=lambda comparison: comparison.coherence)
    other = references.channels[best.against[0]]
    attribution: Attribution | None = Attribution(True, "a third sensor")
    if len(compared) == 1:
        attributions = [
            attribute(channel, references.channels[c], best, references) for c in best.against
        ]
        attribution = next((r for r in attributions if r and not r.at_fault), attributions[0])
    if attribution is None:
        return best, "Nothing shows which of the two is wrong.", _blame(other, "either", "none")
    sentence = f"By {attribution.reference}, the fault is in this channel."
    return (
        (best, sentence, _blame(other, "this", attribution.reference))
        if attribution.at_fault
        else None
    )


def _blame(other: ChannelDay, blame: str, reference: str) -> dict[str, str]:
    return {"against": str(other.id), "blame": blame, "witness": reference}


def _with_live_sensors(
    channel: ChannelDay, references: ComparisonChannels
) -> list[PartnerComparison]:
    return [
        c for c in channel.measured.comparisons if all(i in references.channels for i in c.against)
    ]


def _by_findings(
    channel: ChannelDay, other: ChannelDay, references: ComparisonChannels, codes: tuple[str, ...]
) -> int:
    return references.has(channel, *codes) - references.has(other, *codes)


def _attribute_gain(
    channel: ChannelDay, other: ChannelDay, found: PartnerComparison, references: ComparisonChannels
) -> Attribution | None:
    """Whichever moved by the differing amount, by a reference steady enough to show it."""
    difference_db = abs(20 * math.log10(found.gain or 1.0))
    comparisons: dict[str, Callable[[ChannelDay], list[ChannelDay] | list[None]]] = {
        "the history of the other components": references.components,
        "the history of the nearest stations": references.neighbours,
        "the channels' own history": lambda _: [None],
    }
    for name, others in comparisons.items():
        moved = []
        for candidate in (channel, other):
            shifts = filter(None, (shift(candidate, reference) for reference in others(candidate)))
            sizes = [
                abs(s.size_db)
                for s in shifts
                if s.scatter_db < difference_db / THRESHOLDS.scatter_factor
            ]
            moved.append(min(sizes, default=math.nan))
        for at_fault, (mover, stayer) in ((True, moved), (False, moved[::-1])):
            if mover > max(
                THRESHOLDS.blame_share * difference_db, THRESHOLDS.blame_ratio * stayer
            ) and not math.isnan(stayer):
                return Attribution(at_fault, name)
    lead = _by_findings(channel, other, references, _ODD_LEVELS)
    return Attribution(lead > 0, "its level against other channels") if lead else None


def _likeness(channel: ChannelDay) -> list[float]:
    """For each other component, 1 if its phase to this one is as on the last ordinary day."""
    now, usual = channel.measured.signature, channel.baseline.signature
    pairs = [(np.array(now[code]), np.array(usual[code])) for code in sorted(now.keys() & usual)]
    return [float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12)) for a, b in pairs]


def _attribute_polarity(
    channel: ChannelDay, other: ChannelDay, _: PartnerComparison, __: ComparisonChannels
) -> Attribution | None:
    """The sensor that is unchanged shows that the waves themselves are as they were."""
    own, others = _likeness(channel), _likeness(other)
    for at_fault, (turned, kept) in ((True, (own, others)), (False, (others, own))):
        if (
            turned
            and kept
            and np.mean(turned) < -THRESHOLDS.phase_likeness
            and np.mean(kept) > THRESHOLDS.phase_likeness
        ):
            return Attribution(at_fault, "the history of its phase to the other components")
    return None


def _attribute_delay(
    channel: ChannelDay, other: ChannelDay, _: PartnerComparison, references: ComparisonChannels
) -> Attribution | None:
    lead = _by_findings(channel, other, references, ("clock_unlocked", "clock_poor", "overlaps"))
    lead = lead or _by_findings(channel, other, references, ("clock_unknown",))
    return Attribution(lead > 0, "the state of the two clocks") if lead else None


def wrong_gain(channel: ChannelDay, references: ComparisonChannels) -> Finding | None:
    def differs(found: PartnerComparison) -> bool:
        gain = found.gain or 1.0
        allowed = (
            math.log1p(channel.limits.gain_percent / 100)
            + THRESHOLDS.gain_sigmas * found.gain_uncertainty / gain
        )
        return abs(math.log(gain)) > allowed

    if (disagreement := _disagreement(channel, references, differs, _attribute_gain)) is None:
        return None
    found, sentence, blame = disagreement
    return channel.finding(
        "wrong_gain",
        f"Amplitudes are {found.gain:.3g} times those of {blame['against']}. {sentence}",
        gain_ratio=found.gain or 1.0,
        gain_uncertainty=found.gain_uncertainty,
        coherence=found.coherence,
        **blame,
    )


def reversed_polarity(channel: ChannelDay, references: ComparisonChannels) -> Finding | None:
    if (
        disagreement := _disagreement(
            channel, references, lambda c: c.polarity < 0, _attribute_polarity
        )
    ) is None:
        return None
    found, sentence, blame = disagreement
    message = f"The waveform is that of {blame['against']} upside down. {sentence}"
    return channel.finding(
        "reversed_polarity", message, polarity=-1, coherence=found.coherence, **blame
    )


def clock_offset(channel: ChannelDay, references: ComparisonChannels) -> Finding | None:
    def differs(found: PartnerComparison) -> bool:
        return (
            abs(found.delay_s or 0.0)
            > channel.limits.clock_offset_s + THRESHOLDS.delay_sigmas * found.delay_uncertainty_s
        )

    if (disagreement := _disagreement(channel, references, differs, _attribute_delay)) is None:
        return None
    found, sentence, blame = disagreement
    delay_s = found.delay_s or 0.0
    return channel.finding(
        "clock_offset",
        f"Waves arrive {abs(delay_s):.3g} s {'later' if delay_s > 0 else 'earlier'} than on "
        f"{blame['against']}. {sentence}",
        delay_s=delay_s,
        delay_uncertainty_s=found.delay_uncertainty_s,
        coherence=found.coherence,
        **blame,
    )


def incoherent(channel: ChannelDay, references: ComparisonChannels) -> Finding | None:
    """Only between broadbands; any other sensor may be too deaf to share the microseism."""
    compared = [
        (found, others)
        for found in _with_live_sensors(channel, references)
        for others in [[references.channels[each] for each in found.against]]
        if {each.measured.kind for each in (channel, *others)} == {"broadband"}
    ]
    if not compared or any(found.coherence >= THRESHOLDS.incoherent for found, _ in compared):
        return None
    found, others = compared[0]
    explained = ("noise_rise", "too_noisy", "no_microseism", "spikes", "dropouts", "signal_drop")
    # A wrong gain or sign in one of two turned components also spoils their sum.
    summed_wrongly = len(others) > 1 and any(c.gain for o in others for c in o.measured.comparisons)
    if summed_wrongly or any(references.has(each, *explained) for each in (channel, *others)):
        return None
    message = f"The microseism has a coherence of only {found.coherence:.2f} with {others[0].id}."
    blame = _blame(others[0], "this" if len(compared) > 1 else "either", "none")
    return channel.finding("incoherent", message, coherence=found.coherence, **blame)


PAIR_RULES: dict[str, Comparing] = {
    rule.__name__: rule for rule in (wrong_gain, reversed_polarity, clock_offset, incoherent)
}
