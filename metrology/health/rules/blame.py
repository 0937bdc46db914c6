"""Which of two co-located sensors is at fault when they disagree."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metrology.core.geodesy import wrapped_deg
from metrology.core.ids import ChannelId
from metrology.health.channel_day import ChannelDay
from metrology.health.comparison_channels import ComparisonChannels, shift
from metrology.health.measurement import PartnerComparison
from metrology.health.thresholds import THRESHOLDS

_ODD_LEVELS = ("level_jump", "component_mismatch", "neighbour_mismatch", "too_noisy", "too_quiet")


class Attribution(NamedTuple):
    """Whether it is this channel that is at fault, and what says so."""

    at_fault: bool
    reference: str


AttributionTest = Callable[
    [ChannelDay, ChannelDay, PartnerComparison, ComparisonChannels], Attribution | None
]


def find_disagreement(
    channel: ChannelDay,
    references: ComparisonChannels,
    differs: Callable[[PartnerComparison], bool],
    attribute: AttributionTest,
    of_turn: bool = False,
) -> tuple[PartnerComparison, str, dict[str, str]] | None:
    """The comparison that fails, with a sentence and evidence on blame; None if it is not ours."""
    compared = [
        found
        for found in with_live_sensors(channel, references)
        # A turn spoils every other comparison.
        if (of_turn if is_turned(channel, found, references) else found.gain is not None)
    ]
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
        return (
            best,
            "Nothing shows which of the two is wrong.",
            blame_evidence(other, "either", "none"),
        )
    sentence = f"By {attribution.reference}, the fault is in this channel."
    return (
        (best, sentence, blame_evidence(other, "this", attribution.reference))
        if attribution.at_fault
        else None
    )


def is_turned(
    channel: ChannelDay, found: PartnerComparison, references: ComparisonChannels
) -> bool:
    """Whether both horizontals show one turn. A wrong gain or sign in one of them does not."""
    if found.turn_deg is None:
        return False
    partner = found.against[0].location, found.against[0].channel[:-1]
    turns = [
        theirs.turn_deg or 0.0
        for other in references.components(channel)
        if not other.measured.vertical
        for theirs in other.measured.comparisons
        if (theirs.against[0].location, theirs.against[0].channel[:-1]) == partner
    ]
    return all(abs(wrapped_deg(t - found.turn_deg)) < THRESHOLDS.turn_agreement_deg for t in turns)


def blame_evidence(other: ChannelDay, blame: str, reference: str) -> dict[str, str]:
    return {"against": str(other.id), "blame": blame, "witness": reference}


def with_live_sensors(
    channel: ChannelDay, references: ComparisonChannels
) -> list[PartnerComparison]:
    """The comparisons with channels that have a signal of their own and one gain all day."""

    def is_sound(other: ChannelId) -> bool:
        found = references.channels.get(other)
        return bool(found and not found.measured.gain_steps and not found.measured.copy)

    return [c for c in channel.measured.comparisons if all(map(is_sound, (channel.id, *c.against)))]


def _by_findings(
    channel: ChannelDay, other: ChannelDay, references: ComparisonChannels, codes: tuple[str, ...]
) -> int:
    return references.has(channel, *codes) - references.has(other, *codes)


def attribute_gain(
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


def attribute_copy(
    channel: ChannelDay, other: ChannelDay, references: ComparisonChannels
) -> Attribution | None:
    """The copy has left its usual level against the third component, and the original has not."""
    for third in (c for c in references.components(channel) if not c.measured.copy):
        if (own := shift(channel, third)) and (theirs := shift(other, third)):
            for at_fault, mover, stayer in ((True, own, theirs), (False, theirs, own)):
                least_db = THRESHOLDS.blame_ratio * abs(stayer.size_db)
                if mover.exceeds(max(least_db, channel.limits.level_jump_db)):
                    return Attribution(at_fault, "the history of the other components")
    return None


def _likeness(channel: ChannelDay) -> list[float]:
    """For each other component, 1 if its phase to this one is as on the last ordinary day."""
    now, usual = channel.measured.signature, channel.baseline.signature
    pairs = [(np.array(now[code]), np.array(usual[code])) for code in sorted(now.keys() & usual)]
    return [float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12)) for a, b in pairs]


def attribute_polarity(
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


def attribute_delay(
    channel: ChannelDay, other: ChannelDay, _: PartnerComparison, references: ComparisonChannels
) -> Attribution | None:
    lead = _by_findings(channel, other, references, ("clock_unlocked", "clock_poor", "overlaps"))
    lead = lead or _by_findings(channel, other, references, ("clock_unknown",))
    return Attribution(lead > 0, "the state of the two clocks") if lead else None


def attribute_turn(
    channel: ChannelDay, other: ChannelDay, found: PartnerComparison, references: ComparisonChannels
) -> Attribution | None:
    """The microseism comes from much the same side each day, unless the sensor was turned."""
    size_deg = abs(found.turn_deg or 0.0)
    turns = [_turn_since_usual_deg(each, references) for each in (channel, other)]
    for at_fault, (turned, kept) in ((True, turns), (False, turns[::-1])):
        if abs(turned - size_deg) < size_deg / 3 > kept and size_deg >= THRESHOLDS.blame_turn_deg:
            return Attribution(at_fault, "the history of the microseism's direction")
    return None


def _turn_since_usual_deg(channel: ChannelDay, references: ComparisonChannels) -> float:
    """From the vertical's coherency with the two horizontals; NaN if that does not tell."""
    for vertical in (c for c in references.components(channel) if c.measured.vertical):
        now, usual = vertical.measured.signature, vertical.baseline.signature
        if len(now) == 2 and now.keys() == usual.keys():
            a, b = (np.array([1, 1j]) @ np.array([s[k] for k in sorted(s)]) for s in (now, usual))
            product = np.vdot(b, a) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-12)
            if abs(product) > THRESHOLDS.turn_likeness:
                return abs(math.degrees(np.angle(product)))
    return math.nan


def attribute_corner(
    _: ChannelDay, __: ChannelDay, found: PartnerComparison, ___: ComparisonChannels
) -> Attribution | None:
    """A sensor cannot seem to be more sensitive at long periods than its corner allows."""
    if not found.corner or (found.corner.own_period_s and found.corner.other_period_s):
        return None
    return Attribution(bool(found.corner.own_period_s), "the shape of their ratio")
