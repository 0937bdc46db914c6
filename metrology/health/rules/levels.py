"""Rules that compare noise levels: with history, the other components and the nearest stations."""

from collections.abc import Callable

import numpy as np

from metrology.core.findings import Finding
from metrology.health.channel_day import ChannelDay
from metrology.health.comparison_channels import ComparisonChannels, Shift, shift
from metrology.health.kinds import SEISMOMETERS
from metrology.health.measurement import BANDS_HZ
from metrology.health.noise_models import noise_models
from metrology.health.thresholds import THRESHOLDS

Comparing = Callable[[ChannelDay, ComparisonChannels], Finding | None]

#: From this day on, a jump has stayed.
_STAYED_DAYS = 3
_ITSELF = "its own history"
_MICROSEISM = (BANDS_HZ > 0.1) & (BANDS_HZ < 0.3)


def _names(channels: list[ChannelDay]) -> str:
    return " and ".join(str(channel.id) for channel in channels)


def _shifts(channel: ChannelDay, others: list[ChannelDay]) -> list[tuple[ChannelDay, Shift]]:
    return [(other, moved) for other in others if (moved := shift(channel, other))]


def level_jump(channel: ChannelDay, references: ComparisonChannels) -> Finding | None:
    if (own := shift(channel)) is None:
        return None
    least_db = channel.limits.level_jump_db

    def jumps(moved: Shift, limit_db: float, reference: str) -> bool:
        # Less is asked of the reference that showed a jump, or weather would end the incident.
        if reference == channel.baseline.jump_reference:
            return moved.exceeds(limit_db, THRESHOLDS.open_jump_share)
        return moved.exceeds(limit_db) and moved.is_uniform

    site, region = (
        _shifts(channel, f(channel)) for f in (references.colocated, references.neighbours)
    )
    outside = (site, least_db) if site else (region, THRESHOLDS.neighbour_jump_factor * least_db)
    # The other components cannot clear a channel, since a whole sensor may have been swapped.
    for shifts, limit_db in ((_shifts(channel, references.components(channel)), least_db), outside):
        names = _names([other for other, _ in shifts])
        # Several independent reference channels show who moved; otherwise its own level has to.
        settled = names == channel.baseline.jump_reference or (
            shifts is outside[0] and len(shifts) > 1
        )
        seen = [moved for _, moved in shifts if jumps(moved, limit_db, names)]
        seen = [
            moved
            for moved in seen
            if settled or own.size_db / moved.size_db > THRESHOLDS.own_change_share
        ]
        if 2 * len(seen) > len(shifts):
            return _jumped(channel, min(seen, key=lambda moved: moved.scatter_db), names)
    alone = not outside[0] and channel.measured.kind != "infrasound"
    return (
        _jumped(channel, own, _ITSELF)
        if alone and jumps(own, THRESHOLDS.lone_jump_factor * least_db, _ITSELF)
        else None
    )


def _jumped(channel: ChannelDay, moved: Shift, reference: str) -> Finding:
    day = channel.measured.day
    days = (day - channel.baseline.open_since.get("level_jump", day)).days + 1
    stayed = "It has stayed there, which suggests a swap or a gain change that nobody recorded."
    return channel.finding(
        "level_jump",
        f"Every band is {abs(moved.size_db):.1f} dB {'higher' if moved.size_db > 0 else 'lower'} "
        f"than usual (a gain of {10 ** (moved.size_db / 20):.3g}), judged against {reference}.",
        stayed if days >= _STAYED_DAYS else "",
        change_db=moved.size_db,
        usual_scatter_db=moved.scatter_db,
        days=days,
        witness=reference,
    )


def _noise_change(
    channel: ChannelDay, references: ComparisonChannels, sign: int
) -> tuple[float, str] | None:
    """The change and its band, where an octave or more has moved and no reference's has."""

    def moved(found: Shift) -> set[float]:
        limit_db = np.maximum(
            channel.limits.noise_change_db, THRESHOLDS.scatter_factor * found.band_scatter_db
        )
        return set(found.bands_hz[sign * found.change_db >= limit_db])

    noise, own = channel.measured.noise, shift(channel)
    if noise is None or own is None or not (bands := moved(own)):
        return None
    if outside := _shifts(channel, references.colocated(channel) + references.neighbours(channel)):
        bands = bands.intersection(*(moved(found) for _, found in outside))
    elif sign > 0:
        # With no reference channel, leave out what an earthquake's fading coda or a storm could do.
        swing_db = noise.in_bands(noise.loud_db) - noise.in_bands(noise.quiet_db)
        modest = own.bands_hz[own.change_db < 2 * channel.limits.noise_change_db]
        bands -= set(BANDS_HZ[swing_db > THRESHOLDS.steady_swing_db]) | set(
            BANDS_HZ[_MICROSEISM]
        ).intersection(modest)
    if not bands:
        return None
    size_db = float(np.median(own.change_db[np.isin(own.bands_hz, list(bands))]))
    return size_db, f"{min(bands) / 2**0.5:.2g} to {max(bands) * 2**0.5:.2g} Hz"


def noise_rise(channel: ChannelDay, references: ComparisonChannels) -> Finding | None:
    if (change := _noise_change(channel, references, 1)) is None:
        return None
    message = f"The noise is {change[0]:.0f} dB over its usual level at {change[1]}."
    return channel.finding("noise_rise", message, change_db=change[0], band=change[1])


def signal_drop(channel: ChannelDay, references: ComparisonChannels) -> Finding | None:
    if (change := _noise_change(channel, references, -1)) is None:
        return None
    message = f"The signal is {-change[0]:.0f} dB under its usual level at {change[1]}."
    return channel.finding("signal_drop", message, change_db=change[0], band=change[1])


def _difference_db(channel: ChannelDay, other: ChannelDay, bands: object = True) -> float:
    difference = channel.level_db - other.level_db
    difference = difference[np.isfinite(difference) & np.asarray(bands)]
    return float(np.median(difference)) if difference.size else 0.0


def component_mismatch(channel: ChannelDay, references: ComparisonChannels) -> Finding | None:
    """The odd one out of three: far from both others, which are closer to each other."""
    others = references.components(channel)
    if len(others) != 2 or channel.measured.kind not in SEISMOMETERS:
        return None
    differences = [_difference_db(channel, other, BANDS_HZ > 0.1) for other in others]
    nearest_db = min(differences, key=abs)
    limit_db = channel.limits.component_db
    limit_db += THRESHOLDS.site_effect_db if channel.measured.vertical and nearest_db < 0 else 0.0
    apart_db = abs(differences[0] - differences[1])
    if differences[0] * differences[1] <= 0 or abs(nearest_db) < max(
        limit_db, THRESHOLDS.odd_component_ratio * apart_db
    ):
        return None
    return channel.finding(
        "component_mismatch",
        f"The level is {abs(nearest_db):.0f} dB {'over' if nearest_db > 0 else 'under'} "
        f"that of {_names(others)}.",
        difference_db=nearest_db,
        witness=_names(others),
    )


def _distance_from_models_db(channel: ChannelDay) -> float:
    """How far the microseism is from halfway between the low and the high model."""
    middle = np.mean(noise_models(1 / BANDS_HZ[_MICROSEISM], "m/s**2"), axis=0)
    return abs(float(np.mean(channel.level_db[_MICROSEISM] - middle)))


def neighbour_mismatch(channel: ChannelDay, references: ComparisonChannels) -> Finding | None:
    """The microseism is much the same over hundreds of kilometres."""
    if channel.measured.kind != "broadband" or not channel.is_corrected:
        return None
    others = [other for other in references.neighbours(channel) if other.is_corrected]
    differences = [_difference_db(channel, other, _MICROSEISM) for other in others]
    nearest_db = min(differences, key=abs, default=0.0)
    if abs(nearest_db) < channel.limits.neighbour_db or min(differences) * max(differences) < 0:
        return None
    lead_db = (
        _distance_from_models_db(channel) - _distance_from_models_db(others[0])
        if len(others) == 1
        else np.inf
    )
    if lead_db < -abs(nearest_db) / 3:
        return None
    doubt = " Either of the two may be wrong." if lead_db < abs(nearest_db) / 3 else ""
    return channel.finding(
        "neighbour_mismatch",
        f"The microseism is {abs(nearest_db):.0f} dB {'over' if nearest_db > 0 else 'under'} "
        f"that at {_names(others)}.{doubt}",
        difference_db=nearest_db,
        witness=_names(others),
        blame="either" if doubt else "this",
    )


#: These explain the same thing in falling order of sharpness, so only the first is reported.
LEVEL_RULES: dict[str, Comparing] = {
    rule.__name__: rule
    for rule in (level_jump, noise_rise, signal_drop, component_mismatch, neighbour_mismatch)
}
