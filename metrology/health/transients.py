"""One search of a channel's day for every fault that comes and goes.

They are sought in an order, and what one explains is hidden from the next. So a calibration is
not called an excursion, and an excursion neither passes for clipping nor hides it.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from metrology.health.detectors import Occurrences
from metrology.health.detectors.calibrations import find_calibrations
from metrology.health.detectors.clipping import find_clipping
from metrology.health.detectors.excursions import find_excursions
from metrology.health.detectors.glitches import find_glitches
from metrology.health.kinds import GROUND_MOTION, SEISMOMETERS, SensorKind
from metrology.health.outline import Outline
from metrology.health.samples import SampleStatistics
from metrology.health.spans import Spans, joined, mask_of, touches
from metrology.health.thresholds import THRESHOLDS, Limits


@dataclass(frozen=True, slots=True)
class Transients:
    calibration: Occurrences | None = None
    excursions: Occurrences | None = None
    clipping: Occurrences | None = None
    glitches: Occurrences | None = None


def find_transients(
    outline: Outline,
    samples: SampleStatistics,
    large_steps: list[NDArray[np.intp]],
    kind: SensorKind,
    limits: Limits,
    announced: Spans,
) -> tuple[Transients, NDArray[np.bool_]]:
    """With the seconds that are not ground motion. `announced` are the logger's calibrations."""
    quantum, by_second = samples.quantum, outline.segments[0].rate_hz > 0.99
    calibration = pulses = None
    if kind in GROUND_MOTION and by_second:
        calibration, pulses = find_calibrations(outline, kind, quantum)
    explained = joined((*announced, *_spans(calibration), *_spans(pulses)), most=None)
    ratio = THRESHOLDS.excursion_over_usual
    ratio = ratio if kind in GROUND_MOTION else THRESHOLDS.pressure_excursion_over_usual
    excursions = find_excursions(outline, large_steps, ratio * samples.usual_step)
    excursions = _outside(excursions, explained)
    # A wide digitiser's offset is no rail.
    railed = samples.pinned_spans if samples.pinned_percent < 50 else ()
    resting = samples.flat_spans if samples.typical_range > 5 * quantum else ()
    skipped = mask_of(outline.day, (*explained, *_spans(excursions), *railed, *resting))
    clipping = find_clipping(outline, skipped, quantum, limits.full_scale_counts)
    # Very many spikes of one height pile up too.
    many = samples.spikes > limits.max_spikes
    if clipping and many and clipping.count <= THRESHOLDS.clipped_per_spike * samples.spikes:
        inside = [span for span in clipping.spans if touches(span, samples.spike_spans)]
        clipping = (
            None if len(inside) >= 0.8 * len(clipping.spans) > limits.max_spikes else clipping
        )
    # An overdriven digitiser may leap from one rail to the other.
    excursions = _outside(excursions, _spans(clipping))
    glitches = None
    if kind in SEISMOMETERS and by_second:
        # Strong pings were found above, and weak ones only by their likeness to the strong.
        hidden = skipped & ~mask_of(outline.day, _spans(pulses))
        found = find_glitches(outline, hidden | mask_of(outline.day, _spans(clipping)), quantum)
        if glitches := max(filter(None, (found, pulses)), key=lambda d: d.count, default=None):
            glitches = replace(glitches, spans=joined((*_spans(found), *_spans(pulses))))
    return Transients(calibration, excursions, clipping, glitches), skipped


def _outside(found: Occurrences | None, explained: Spans) -> Occurrences | None:
    spans = tuple(span for span in _spans(found) if not touches(span, explained, 10))
    return replace(found, spans=spans, count=len(spans)) if found and spans else None


def _spans(found: Occurrences | None) -> Spans:
    return found.spans if found else ()
