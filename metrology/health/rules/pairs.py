"""Rules about co-located sensors that disagree, and about components that agree too well."""

import math

from metrology.core.findings import TimedFinding
from metrology.health.channel_day import ChannelDay
from metrology.health.comparison_channels import ComparisonChannels
from metrology.health.measurement import PartnerComparison
from metrology.health.rules.blame import (
    attribute_copy,
    attribute_corner,
    attribute_delay,
    attribute_gain,
    attribute_polarity,
    attribute_turn,
    blame_evidence,
    find_disagreement,
    is_turned,
    with_live_sensors,
)
from metrology.health.rules.levels import Comparing
from metrology.health.thresholds import THRESHOLDS


def wrong_gain(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    def differs(found: PartnerComparison) -> bool:
        gain = found.gain or 1.0
        allowed = (
            math.log1p(channel.limits.gain_percent / 100)
            + THRESHOLDS.gain_sigmas * found.gain_uncertainty / gain
        )
        return abs(math.log(gain)) > allowed

    if (disagreement := find_disagreement(channel, references, differs, attribute_gain)) is None:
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


def reversed_polarity(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    if (
        disagreement := find_disagreement(
            channel, references, lambda c: c.polarity < 0, attribute_polarity
        )
    ) is None:
        return None
    found, sentence, blame = disagreement
    message = f"The waveform is that of {blame['against']} upside down. {sentence}"
    return channel.finding(
        "reversed_polarity", message, polarity=-1, coherence=found.coherence, **blame
    )


def clock_offset(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    def differs(found: PartnerComparison) -> bool:
        return (
            abs(found.delay_s or 0.0)
            > channel.limits.clock_offset_s + THRESHOLDS.delay_sigmas * found.delay_uncertainty_s
        )

    if (disagreement := find_disagreement(channel, references, differs, attribute_delay)) is None:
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


def incoherent(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    """Only between broadbands; any other sensor may be too deaf to share the microseism."""
    compared = [
        (found, others)
        for found in with_live_sensors(channel, references)
        for others in [[references.channels[each] for each in found.against]]
        if {each.measured.kind for each in (channel, *others)} == {"broadband"}
    ]
    if not compared or any(found.coherence >= THRESHOLDS.incoherent for found, _ in compared):
        return None
    found, others = compared[0]
    if any(is_turned(channel, each, references) for each, _ in compared):
        return None
    explained = ("noise_rise", "too_noisy", "no_microseism", "spikes", "dropouts", "signal_drop")
    # A wrong gain or sign in one of two turned components also spoils their sum.
    summed_wrongly = len(others) > 1 and any(c.gain for o in others for c in o.measured.comparisons)
    if summed_wrongly or any(references.has(each, *explained) for each in (channel, *others)):
        return None
    message = f"The microseism has a coherence of only {found.coherence:.2f} with {others[0].id}."
    blame = blame_evidence(others[0], "this" if len(compared) > 1 else "either", "none")
    return channel.finding("incoherent", message, coherence=found.coherence, **blame)


def misoriented(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    def differs(found: PartnerComparison) -> bool:
        return is_turned(channel, found, references)

    disagreement = find_disagreement(channel, references, differs, attribute_turn, of_turn=True)
    if disagreement is None:
        return None
    found, sentence, blame = disagreement
    turn_deg = found.turn_deg or 0.0
    message = (
        f"It points {abs(turn_deg):.0f}° {'clockwise' if turn_deg > 0 else 'anticlockwise'} of its "
        f"stored azimuth, if {blame['against']} is right. {sentence}"
    )
    return channel.finding("misoriented", message, angle_deg=turn_deg, **blame)


def wrong_corner(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    disagreement = find_disagreement(
        channel, references, lambda c: bool(c.corner), attribute_corner
    )
    if disagreement is None or (fit := disagreement[0].corner) is None:
        return None
    _, sentence, blame = disagreement
    message = f"At {fit.period_s:g} s it reads {fit.ratio:.2g} times {blame['against']}"
    evidence = {"amplitude_ratio": fit.ratio, "at_period_s": fit.period_s}
    if fit.own_period_s and fit.stored_period_s:
        message += (
            f", as if its corner were {fit.own_period_s:g} s, not {fit.stored_period_s:.3g} s"
        )
        evidence |= {"period_s": fit.own_period_s, "stored_period_s": fit.stored_period_s}
    return channel.finding("wrong_corner", f"{message}. {sentence}", **evidence, **blame)


def cross_talk(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    if (copy := channel.measured.copy) is None or copy.other not in references.channels:
        return None
    other = references.channels[copy.other]
    if (found := attribute_copy(channel, other, references)) and not found.at_fault:
        return None
    return channel.finding(
        "cross_talk",
        f"The waveform is that of {copy.other}, times {copy.gain:g}.",
        correlation=copy.correlation,
        gain_ratio=copy.gain,
        **blame_evidence(other, *(("this", found.reference) if found else ("either", "none"))),
    )


PAIR_RULES: dict[str, Comparing] = {
    rule.__name__: rule
    for rule in (
        *(wrong_gain, reversed_polarity, clock_offset, incoherent),
        *(misoriented, wrong_corner, cross_talk),
    )
}
