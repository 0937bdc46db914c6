"""Rules about state-of-health channels, which warn before data are lost."""

import numpy as np

from metrology.core.findings import TimedFinding
from metrology.health.channel_day import ChannelDay, HealthRule
from metrology.health.spans import spans_where
from metrology.health.thresholds import THRESHOLDS

_UNITS = {"v": "V", "%": "%", "count": "counts"}


def mass_position(channel: ChannelDay) -> TimedFinding | None:
    if not (readings := channel.measured.housekeeping) or readings.reading != "mass":
        return None
    values, unit = readings.values, _UNITS[readings.unit]
    worst = float(values[np.nanargmax(np.abs(values))])
    limits = {"V": channel.limits.max_mass_v, "%": THRESHOLDS.max_mass_percent}
    # Without a unit, all that can be seen is the end of an 8-bit channel's range.
    limit = limits.get(unit, THRESHOLDS.mass_stop_counts if abs(worst) <= 128 else np.inf)
    if (beyond := np.abs(values) > limit).sum() < THRESHOLDS.least_readings:
        return None
    message = f"The mass position reaches {worst:.3g} {unit}; the limit is ±{limit:g} {unit}."
    spans = spans_where(channel.day, beyond)
    return channel.finding("mass_position", message, "", spans, position=worst, unit=unit)


def low_supply(channel: ChannelDay) -> TimedFinding | None:
    readings = channel.measured.housekeeping
    if not readings or (readings.reading, readings.unit) != ("supply", "v"):
        return None
    lowest, highest = float(np.nanmin(readings.values)), np.nanmax(readings.values)
    limit_v = channel.limits.min_supply_v
    if limit_v < THRESHOLDS.double_supply_v < highest:
        limit_v *= 2
    under = readings.values < limit_v
    if under.sum() < THRESHOLDS.least_readings or highest < THRESHOLDS.least_battery_v < limit_v:
        return None
    message = f"The supply falls to {lowest:.1f} V; the limit is {limit_v:g} V."
    spans = spans_where(channel.day, under)
    return channel.finding("low_supply", message, "", spans, lowest_v=lowest, limit_v=limit_v)


HOUSEKEEPING_RULES: dict[str, HealthRule] = {
    rule.__name__: rule for rule in (mass_position, low_supply)
}
