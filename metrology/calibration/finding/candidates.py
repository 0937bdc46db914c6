"""Finding calibration pulses in a long record by their shape."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Literal

import numpy as np
from scipy import signal

from metrology.calibration.chain import Chain
from metrology.calibration.finding import search
from metrology.calibration.finding.windows import pulse_length_s
from metrology.calibration.record import Record
from metrology.calibration.rtss_model import RtssModel
from metrology.core.time import Span
from metrology.core.waveform import FloatArray

PulseKind = Literal["step", "rtss", "sm3os"]

#: A candidate explains this share of its stretch of record; above the second, it is surely a pulse.
_LIKELY, _SURE = 0.7, 0.95
#: A candidate has this many times the energy that the same shape usually finds in the record.
_ABOVE_USUAL = 1000.0
#: The two pulses of an RTSS cycle are taken to lie within this of each other.
_CYCLE_S = 120.0


@dataclass(frozen=True)
class Candidate:
    """A stretch of record worth fitting. A `sure` one that cannot be fitted is worth reporting."""

    onset: datetime
    span: Span
    #: How much of its stretch the stored pulse explains.
    share: float = 1.0

    @property
    def sure(self) -> bool:
        return self.share > _SURE


def margins_s(chain: Chain, kind: PulseKind) -> tuple[float, float]:
    """How much record a fit wants before the first edge and after the last."""
    if kind == "rtss":
        return _CYCLE_S, _CYCLE_S
    length_s = pulse_length_s(chain.nominal)
    return max(1.5 * length_s, 10.0), max(3 * length_s, 20.0)


def find_candidates(record: Record, chain: Chain, kind: PulseKind) -> list[Candidate]:
    """Pulses whose margins overlap make one candidate. Its ends are whole seconds."""
    samples = record.bridged()
    onsets: list[tuple[float, float]] = []
    for shape, length_s in _shapes(chain, kind):
        block = max(int(length_s * record.rate_hz / 20), 1)
        if len(samples) < 8 * block:
            continue
        found = search.match(samples, record.rate_hz, shape, length_s, block)
        least = max(_ABOVE_USUAL * _usual(found.energy), 1e-300)
        peaks, _ = signal.find_peaks(
            found.energy * (found.share > _LIKELY),
            height=least,
            distance=math.ceil(length_s / found.interval_s),
        )
        onsets += [(found.time_s(peak), float(found.share[peak])) for peak in peaks]
    before_s, after_s = margins_s(chain, kind)
    candidates: list[Candidate] = []
    for onset_s, share in sorted(onsets):
        ends = (
            record.time_at(onset_s + shift).replace(microsecond=0) for shift in (-before_s, after_s)
        )
        candidate = Candidate(record.time_at(onset_s), Span(*ends), share)
        if candidates and candidates[-1].span.overlaps(candidate.span):
            last = candidates.pop()
            candidate = Candidate(
                last.onset, last.span.hull(candidate.span), max(last.share, candidate.share)
            )
        candidates.append(candidate)
    return candidates


def _usual(energy: FloatArray) -> float:
    """A low quantile, since a short record is mostly pulse; a bridged gap has no energy at all."""
    sample = energy[:: max(len(energy) // 50_000, 1)]
    live = sample[sample > 1e-14 * sample.max()]
    return 4.5 * float(np.quantile(live, 0.25)) if len(live) else 0.0


def _shapes(
    chain: Chain, kind: PulseKind
) -> list[tuple[Callable[[FloatArray], FloatArray], float]]:
    length_s = min(pulse_length_s(chain.nominal), 4 * chain.nominal["period_s"])
    if kind != "rtss":
        return [(partial(chain.pulse, {}), length_s)]
    model = RtssModel.of(chain)
    # The slow voltage pulse is found at a tenth of the cost, and every cycle has one.
    return [(partial(model.voltage_pulse, {}), 4.0)]
