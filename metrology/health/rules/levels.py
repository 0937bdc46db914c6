"""Rules that compare noise levels: with history, the other components and the nearest stations."""

from collections.abc import Callable

import numpy as np

from metrology.core.findings import TimedFinding
from metrology.health.channel_day import ChannelDay
from metrology.health.comparison_channels import (
    ComparisonChannels,
    Shift,
    names_of,
    outer_shift,
    shift,
)
from metrology.health.kinds import SEISMOMETERS
from metrology.health.measurement import BANDS_HZ
from metrology.health.noise_models import noise_models
from metrology.health.rules.jumps import level_jump, spares_outer_bands
from metrology.health.thresholds import THRESHOLDS

Comparing = Callable[[ChannelDay, ComparisonChannels], TimedFinding | None]

_MICROSEISM = (BANDS_HZ > 0.1) & (BANDS_HZ < 0.3)


def _noise_change(
    channel: ChannelDay, references: ComparisonChannels, sign: int
) -> tuple[float, str] | None:
    """The change and its band, where an octave or more has moved and no reference's has."""

    def moved(found: Shift) -> set[float]:
        scatter_db = THRESHOLDS.scatter_factor * found.band_scatter_db
        limit_db = np.maximum(channel.limits.noise_change_db, scatter_db)
        return set(found.bands_hz[sign * found.change_db >= limit_db])

    own = references.own_shift(channel)
    if own is None or not (bands := moved(own)):
        return None
    site, region = (
        [found for other in others(channel) if (found := shift(channel, other))]
        for others in (references.colocated, references.neighbours)
    )
    bands = bands.intersection(*map(moved, site + region))
    # Only a sensor beside it feels the same storm, aftershocks or tremor.
    if not site and bands:
        bands -= _natural_bands(channel, own, bands, references, sign)
    if not bands:
        return None
    size_db = float(np.median(own.change_db[np.isin(own.bands_hz, list(bands))]))
    return size_db, f"{min(bands) / 2**0.5:.2g} to {max(bands) * 2**0.5:.2g} Hz"


def _natural_bands(
    channel: ChannelDay, own: Shift, bands: set[float], references: ComparisonChannels, sign: int
) -> set[float]:
    """Those of the changed `bands` that the sea, earthquakes or the end of a tremor explain."""
    outer, limit_db = outer_shift(channel), channel.limits.noise_change_db
    outer_kept = outer is not None and abs(outer[0]) < limit_db / 2
    natural = set(BANDS_HZ[channel.swing_db > THRESHOLDS.steady_swing_db]) if sign > 0 else set()
    if channel.measured.kind == "broadband" and (outer_kept or outer is None):
        stormy = (own.bands_hz > 0.08) & (own.bands_hz < 1.1)
        natural |= set(own.bands_hz[stormy & (np.abs(own.change_db) < 2 * limit_db)])
    # A sticking pendulum loses its low frequencies first.
    if sign < 0 and min(bands) > 0.4:
        others = [o for o in references.neighbours(channel) if o.scale == channel.scale]
        gaps_db = [_difference_db(channel, o, np.isin(BANDS_HZ, list(bands))) for o in others]
        like_others = channel.is_corrected and gaps_db and np.median(gaps_db) > -limit_db / 2
        natural |= bands if outer_kept or (outer is None and like_others) else set()
    return natural


def noise_rise(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    if (change := _noise_change(channel, references, 1)) is None:
        return None
    message = f"The noise is {change[0]:.0f} dB over its usual level at {change[1]}."
    return channel.finding("noise_rise", message, change_db=change[0], band=change[1])


def signal_drop(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    if (change := _noise_change(channel, references, -1)) is None:
        return None
    message = f"The signal is {-change[0]:.0f} dB under its usual level at {change[1]}."
    return channel.finding("signal_drop", message, change_db=change[0], band=change[1])


def _difference_db(channel: ChannelDay, other: ChannelDay, bands: object = True) -> float:
    difference = channel.level_db - other.level_db
    difference = difference[np.isfinite(difference) & np.asarray(bands)]
    return float(np.median(difference)) if difference.size else 0.0


def component_mismatch(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    """The odd one out of three: far from both others, which are closer to each other."""
    others = references.components(channel)
    if len(others) != 2 or channel.measured.kind not in SEISMOMETERS:
        return None
    if channel.limits.under_water:  # Currents tilt the sensor, and shake its horizontals far more.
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
        f"that of {names_of(others)}.",
        difference_db=nearest_db,
        witness=names_of(others),
    )


def _distance_from_models_db(channel: ChannelDay) -> float:
    """How far the microseism is from halfway between the low and the high model."""
    middle = np.mean(noise_models(1 / BANDS_HZ[_MICROSEISM], "m/s**2"), axis=0)
    return abs(float(np.mean(channel.level_db[_MICROSEISM] - middle)))


def neighbour_mismatch(channel: ChannelDay, references: ComparisonChannels) -> TimedFinding | None:
    """The microseism is much the same over hundreds of kilometres."""
    if (
        channel.measured.kind != "broadband"
        or not channel.is_corrected
        or channel.limits.under_water
    ):
        return None
    # What came with a storm or with aftershocks is no fault of the stored response.
    own, is_open = (
        references.own_shift(channel),
        "neighbour_mismatch" in channel.baseline.open_since,
    )
    risen = own is not None and own.size_db > channel.limits.level_jump_db
    if own and risen and not is_open and (channel.is_unsteady or spares_outer_bands(channel, own)):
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
        f"that at {names_of(others)}.{doubt}",
        difference_db=nearest_db,
        witness=names_of(others),
        blame="either" if doubt else "this",
    )


#: These explain the same thing in falling order of sharpness, so only the first is reported.
LEVEL_RULES: dict[str, Comparing] = {
    rule.__name__: rule
    for rule in (level_jump, noise_rise, signal_drop, component_mismatch, neighbour_mismatch)
}
