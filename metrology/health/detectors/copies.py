"""One component copied into another, by a wrong cable, a short circuit or a routing error.

The sea or a machine can shake the ground along one line too, but not in several octaves alike.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from metrology.core.ids import ChannelId
from metrology.health.measurement import Copy
from metrology.health.outline import Excerpt
from metrology.health.slots import SlotSpectra
from metrology.health.thresholds import THRESHOLDS


def find_copies(
    station: Mapping[ChannelId, tuple[SlotSpectra, Excerpt | None]],
) -> dict[ChannelId, Copy]:
    """Each channel comes with its spectra, and with a piece of record from the same time of day."""
    found = {}
    for own, other in permutations(station, 2):
        (spectra, excerpt), (theirs, their_excerpt) = station[own], station[other]
        one_sensor = (own.location, own.channel[:-1]) == (other.location, other.channel[:-1])
        if not one_sensor or [a.shape for a in spectra.lines] != [b.shape for b in theirs.lines]:
            continue
        correlations, ratios_db = spectra.likeness(theirs)
        sign = np.sign(correlations.sum())
        choices = ((count, sign * correlations >= r) for count, r in THRESHOLDS.copy_correlations)
        alike = next((octaves for count, octaves in choices if octaves.sum() >= count), None)
        if alike is None or np.ptp(ratios_db[alike]) > THRESHOLDS.uniform_db:
            continue
        if excerpt and their_excerpt:
            excerpt = replace(excerpt, other=other, other_values=their_excerpt.values)
        gain = sign * 10 ** (np.median(ratios_db[alike]) / 20)
        correlation = round(float(np.median(correlations[alike])), 4)
        found[own] = Copy(other, correlation, float(f"{gain:.3g}"), excerpt)
    return found
