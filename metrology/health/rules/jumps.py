"""The rule about a change of gain: a step within the day, or a day that differs from the usual."""

from dataclasses import replace
from datetime import datetime
from itertools import accumulate

import numpy as np

from metrology.core.findings import TimedFinding
from metrology.core.time import Span, format_time
from metrology.health.channel_day import ChannelDay
from metrology.health.comparison_channels import (
    FAR_NEIGHBOURS,
    NEIGHBOURS,
    ComparisonChannels,
    Shift,
    names_of,
    outer_shift,
    shift,
)
from metrology.health.detectors.gain_steps import GainSteps
from metrology.health.kinds import GROUND_MOTION
from metrology.health.spans import Spans, joined
from metrology.health.thresholds import THRESHOLDS

#: From this day on, a jump has stayed.
_STAYED_DAYS = 3
_ITSELF = "its own history"


def level_jump(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    own = references.own_shift(channel)
    if steps := channel.measured.gain_steps:
        return _stepped(channel, steps, own)
    if own is None or not (channel.baseline.jump_db or np.abs(own.change_db).max() > 1):
        return None
    is_open, least_db = bool(channel.baseline.jump_db), channel.limits.level_jump_db
    if not is_open and _is_shaken(channel, own, references):
        return None
    natural = not _continues(channel, own) and spares_outer_bands(channel, own)
    far = references.neighbours(channel, FAR_NEIGHBOURS)
    groups = (
        ("components", references.components(channel), least_db),
        ("site", references.colocated(channel), least_db),
        ("region", far, THRESHOLDS.neighbour_jump_factor * least_db),
    )
    shared = False
    for name, others, limit_db in groups:
        shifts = [(other, moved) for other in others if (moved := shift(channel, other))]
        # A reference that has jumped itself gives neither a vote nor a size.
        steady = [pair for pair in shifts if not _has_jumped(pair[0], references)][:NEIGHBOURS]
        jumped = [moved for other, moved in shifts if _has_jumped(other, references)]
        if any(abs(moved.size_db) < abs(own.size_db) / 2 for moved in jumped):
            limit_db, shared = THRESHOLDS.lone_jump_factor * least_db, shared or name == "region"
        seen = [(other, moved) for other, moved in steady if _shows(channel, own, moved, limit_db)]
        if 2 * len(seen) > len(steady) and not (natural and name == "region"):
            clearest = min((moved for _, moved in seen), key=lambda moved: moved.scatter_db)
            return _jumped(channel, clearest, names_of([other for other, _ in seen]))
        # The other components cannot clear a channel, since a whole sensor may have been swapped.
        if steady and name != "components":
            return None
    if shared or natural or channel.measured.kind == "infrasound":
        return None
    alone = _shows(channel, own, own, THRESHOLDS.lone_jump_factor * least_db)
    return _jumped(channel, own, _ITSELF) if alone else None


def _continues(channel: ChannelDay, moved: Shift) -> bool:
    """Whether enough of an open jump is left. Less is asked than of a new one."""
    jump_db = channel.baseline.jump_db
    return bool(jump_db) and moved.size_db / jump_db > THRESHOLDS.open_jump_share


def _shows(channel: ChannelDay, own: Shift, moved: Shift, limit_db: float) -> bool:
    """Whether the change against a reference is a jump, and one of this channel's own level.

    A channel whose own level did not move is never the one at fault. The weather may hide its
    change in the assessed bands, but then the outer ones show it.
    """
    if not (_continues(channel, moved) or (moved.exceeds(limit_db) and moved.is_uniform)):
        return False
    changes_db = own.size_db, (outer_shift(channel) or (0.0,))[0]
    share = THRESHOLDS.own_change_share * (0.5 if _continues(channel, moved) else 1)
    return max(c / moved.size_db for c in changes_db) > share


def _has_jumped(channel: ChannelDay, references: ComparisonChannels) -> bool:
    if channel.measured.gain_steps:
        return True
    if (own := references.own_shift(channel)) is None:
        return False
    if _continues(channel, own):
        return True
    jumped = own.exceeds(channel.limits.level_jump_db) and own.is_uniform
    return jumped and not spares_outer_bands(channel, own)


def spares_outer_bands(channel: ChannelDay, own: Shift) -> bool:
    """A storm or a tremor can move all the assessed bands, but a gain moves the others too."""
    if (outer := outer_shift(channel)) is None or not own.size_db:
        return False
    change_db, scatter_db = outer
    lagging = change_db / own.size_db < THRESHOLDS.outer_change_share
    return lagging and abs(own.size_db - change_db) > 2 * scatter_db


def _is_shaken(channel: ChannelDay, own: Shift, references: ComparisonChannels) -> bool:
    """Aftershocks make the hours unequal, and raise a sensor of another kind at the site too."""
    if own.size_db < 0 or channel.measured.kind == "infrasound":
        return False
    if channel.is_unsteady:
        return True
    return any(
        np.median(theirs.change_db[shared]) > THRESHOLDS.own_change_share * own.size_db
        for other in references.at_station(channel)
        if {channel.measured.kind, other.measured.kind} <= set(GROUND_MOTION)
        if other.measured.kind != channel.measured.kind and not _has_jumped(other, references)
        if (theirs := references.own_shift(other))
        and (shared := np.isin(theirs.bands_hz, own.bands_hz)).any()
    )


def _stepped(channel: ChannelDay, found: GainSteps, own: Shift | None) -> TimedFinding | None:
    """The parts of the day that are off the usual level or, without a history, off the first."""
    start_db = own.size_db + found.start_db if own else 0.0
    levels_db = list(accumulate((step.change_db for step in found.steps), initial=start_db))
    least_db = channel.limits.level_jump_db

    def doubt_db(level_db: float) -> float:
        """How unlikely it is that this part is right. The day should begin as the last ended."""
        surprising = abs(start_db - level_db - channel.baseline.jump_db) >= least_db
        return abs(level_db) + least_db * surprising

    # The weather moves the whole day a little, so the part nearest the usual is taken as right.
    if abs(right_db := min(levels_db, key=doubt_db)) < THRESHOLDS.lone_jump_factor * least_db:
        levels_db = [level_db - right_db for level_db in levels_db]
    times = [channel.day.lower, *(step.time for step in found.steps), channel.day.upper]
    parts = zip(map(Span, times, times[1:]), levels_db, strict=True)
    wrong = [(span, level_db) for span, level_db in parts if abs(level_db) >= least_db]
    if not wrong:
        return None
    (last, size_db), spans = wrong[-1], joined(span for span, _ in wrong)
    until = "" if last.upper == channel.day.upper else f" until {last.upper:%H:%M}"
    since = "" if last.lower == channel.day.lower else f" from {last.lower:%H:%M}"
    message = f"Every band is {_size(size_db)}{since}{until}."
    return _finding(channel, message, size_db, own.scatter_db if own else 0.0, _ITSELF, last, spans)


def _jumped(channel: ChannelDay, moved: Shift, reference: str) -> TimedFinding:
    message = f"Every band is {_size(moved.size_db, ' than usual')}, against {reference}."
    return _finding(channel, message, moved.size_db, moved.scatter_db, reference, channel.day, ())


def _size(change_db: float, than: str = "") -> str:
    way = "higher" if change_db > 0 else "lower"
    return f"{abs(change_db):.1f} dB {way}{than} (a gain of {10 ** (change_db / 20):.3g})"


def _finding(
    channel: ChannelDay,
    message: str,
    change_db: float,
    scatter_db: float,
    reference: str,
    part: Span,
    spans: Spans,
) -> TimedFinding:
    """`part` is the part of the day that has the gain of `change_db`."""
    day, baseline = channel.measured.day, channel.baseline
    days = (day - baseline.open_since.get("level_jump", day)).days + 1
    stayed = "It has stayed there, which suggests a swap or a gain change that nobody recorded."
    start = (part.lower == channel.day.lower and baseline.jump_start) or part.lower
    end = None if part.upper == channel.day.upper else part.upper
    found = channel.finding(
        "level_jump",
        message,
        stayed if days >= _STAYED_DAYS and not end else "",
        spans,
        change_db=change_db,
        gain_ratio=10 ** (change_db / 20),
        usual_scatter_db=scatter_db,
        days=days,
        start=format_time(start),
        witness=reference,
    )
    return replace(found, remedy=_remedy(channel, 10 ** (change_db / 20), start, end))


def _remedy(channel: ChannelDay, gain: float, start: datetime, end: datetime | None) -> str:
    sensor = channel.id._replace(channel=channel.id.channel[:-1] + "?")
    when = f"--start {format_time(start)}" + (f" --end {format_time(end)}" if end else "")
    return (
        "Ask who was on site, and for the exact gain. Record a new setting with "
        f"`metrology amend {channel.id} {when} --gain-factor {gain:.3g} --reason TEXT`, or a new "
        f"sensor with `metrology swap '{sensor}' --time {format_time(start)} --sensor MODEL`."
    )
