"""Where the pulses of a step record are, and roughly what pendulum made them."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy import ndimage

from metrology.calibration.chain import Chain
from metrology.calibration.estimate import Values
from metrology.calibration.finding import search
from metrology.calibration.finding.search import Edge
from metrology.calibration.record import Record
from metrology.core.errors import InputError

#: An edge under this share of the largest is a relay or a disturbance, not a calibration step.
_STEP_SHARE = 0.4
_FEWEST_SAMPLES_PER_PERIOD = 4
#: The pulse lengths after an edge that show the pulse, and those that also show the slow noise.
_TAIL, _LONG_TAIL = 2.5, 8.0


@dataclass(frozen=True, eq=False)
class PulseWindow:
    """Where one pulse is: its window, its edges and the edge before, timed from the window.

    longer: the window with more of the quiet time after the pulse, where the record has some.
    """

    window: Record
    edges: tuple[Edge, ...]
    earlier_s: float | None
    longer: Record | None = None


def pulse_length_s(values: Values) -> float:
    """The time in which the pendulum's slower mode falls to 2 %, but at most twenty periods."""
    period_s, damping = values["period_s"], values["damping"]
    decay = damping if damping < 1 else 1 / (damping + math.sqrt(damping**2 - 1))
    return min(max(4 / (decay * math.tau), 0.9), 20.0) * period_s


def no_pulse(record: Record) -> InputError:
    return InputError(
        f"{record.id} has no calibration pulse in {record.span}",
        "give the record of a step, with some quiet time before it",
    )


def first_guess(record: Record, chain: Chain | None, short: bool = False) -> dict[str, float]:
    """The period and damping, on a coarse grid, whose pulse explains most of the record.

    With `short`, the pulse of an impulse is tried as well as that of a step.
    """
    shortest_s = _FEWEST_SAMPLES_PER_PERIOD / record.rate_hz
    lowest_s, highest_s = shortest_s, 1.5 * record.duration_s
    dampings = [0.08, 0.3, 0.7, 1.5]
    if chain:
        stored_s = chain.nominal["period_s"]
        if stored_s < shortest_s:
            raise InputError(
                f"the pendulum of {record.id}, at {1 / stored_s:.3g} Hz, is too fast for "
                f"{record.rate_hz:g} samples a second",
                "record the step at a higher rate",
            )
        lowest_s, highest_s = max(stored_s / 4, shortest_s), stored_s * 4
        dampings.append(chain.nominal["damping"])
    samples = record.bridged()
    model = chain or Chain.of_pendulum(1.0, 1.0)
    best, best_score = {}, 0.0
    for period_s in np.exp(np.arange(math.log(lowest_s), math.log(highest_s), 0.23)):
        block = max(int(period_s * record.rate_hz / 16), 1)
        if len(samples) < 6 * block:
            break
        means = search.block_means(samples, block)
        for damping, power in product(dampings, (-2, -1) if short else (-2,)):
            values = {"period_s": float(period_s), "damping": damping}
            shape = partial(model.pulse, values, power=power)
            length_s = min(pulse_length_s(values), 4 * period_s)
            found = search.match(means, record.rate_hz / block, shape, length_s, 1)
            onset_s = np.arange(len(means)) * found.interval_s
            inside_s = np.minimum(onset_s, length_s / 2) + np.minimum(onset_s[::-1], length_s)
            # What lies beyond the record's ends is only padding, and must not win.
            real = inside_s / (1.5 * length_s)
            if (score := float(np.max(found.energy * (found.share * real) ** 2))) > best_score:
                best, best_score = values, score
    if not best:
        raise no_pulse(record)
    return best


def find_edges(record: Record, current: Record | None, chain: Chain, values: Values) -> list[Edge]:
    if current is None:
        return _swinging(record, chain, values)
    known = np.count_nonzero(~np.isnan(current.samples))
    edges = search.jumps(current.bridged(), record.rate_hz, values["period_s"]) if known else []
    if not edges:
        raise InputError(
            f"the input {current.id} has no step in {record.span}",
            "give the input that belongs to this record, or none",
        )
    return edges


def _swinging(record: Record, chain: Chain, values: Values) -> list[Edge]:
    """The record's kinks. Shaking has sharp ones too, so one with no swing after it is shrunk."""
    samples, period_s = record.bridged(), values["period_s"]
    edges = search.kinks(samples, record.rate_hz, period_s, values["damping"])
    if not edges:
        return []
    block = max(int(period_s * record.rate_hz / 32), 1)
    length_s = min(pulse_length_s(values), 4 * period_s)
    found = search.match(samples, record.rate_hz, partial(chain.pulse, values), length_s, block)
    energy = ndimage.maximum_filter1d(found.energy, 3)
    at = np.clip([round(edge.time_s / found.interval_s) for edge in edges], 0, len(energy) - 1)
    swings = np.sqrt(energy[at] / (energy[at].max() or 1.0))
    times_s, sizes = np.array([(edge.time_s, abs(edge.size)) for edge in edges]).T
    ceilings = 1.2 * swings * sizes[swings >= 0.7 * swings.max()].max()
    # A release soon after its step has little swing of its own, but it stands alone.
    sizeable_s = times_s[sizes > 0.15 * ceilings.max()]
    crowds = sizeable_s.searchsorted(times_s + length_s) - sizeable_s.searchsorted(
        times_s - length_s
    )
    return [
        replace(edge, size=math.copysign(min(abs(edge.size), ceiling), edge.size))
        if crowd > 3 or edge.is_impulse
        else edge
        for edge, ceiling, crowd in zip(edges, ceilings, crowds, strict=True)
    ]


def likeliest_window(record: Record, chain: Chain) -> list[PulseWindow]:
    """Where the stored pulse matches best, for a record whose shaking hides every edge."""
    stored = chain.nominal
    block = max(int(stored["period_s"] * record.rate_hz / 32), 1)
    length_s = min(pulse_length_s(stored), 4 * stored["period_s"])
    found = search.match(
        record.bridged(), record.rate_hz, partial(chain.pulse, {}), length_s, block
    )
    best = int(np.argmax(found.energy * found.share))
    return (
        pulse_windows(record, [Edge(found.time_s(best), 1.0)], stored)
        if found.share[best] > 0.5
        else []
    )


def pulse_windows(record: Record, edges: list[Edge], values: Values) -> list[PulseWindow]:
    """A window for each step. Steps too close to be fitted apart share one."""
    length_s = pulse_length_s(values)
    margin_s = values["period_s"] / 10
    largest = max((abs(edge.size) for edge in edges), default=0.0)
    groups: list[list[Edge]] = []
    for edge in edges:
        close = groups and edge.time_s - groups[-1][-1].time_s < 0.6 * length_s
        if abs(edge.size) < _STEP_SHARE * largest or (close and edge.is_impulse):
            continue
        if close and len(groups[-1]) < 2 and edge.size * groups[-1][-1].size < 0:
            groups[-1].append(edge)
        elif not close or edge.size * groups[-1][-1].size < 0:
            groups.append([edge])
    steps = [edge.time_s for group in groups for edge in group]
    lesser = [edge.time_s for edge in edges if abs(edge.size) > 0.01 * largest]
    places = []
    for group in groups:
        first_s, last_s = group[0].time_s, group[-1].time_s
        earlier = [at for at in steps if first_s - 4 * length_s < at < first_s]
        later = [at for at in steps if at > last_s]
        # Once the pulse is over, a lesser edge such as a relay's ends its window too.
        later += [at for at in lesser if at > last_s + 1.5 * length_s]
        from_s = max([first_s - length_s, *((at + first_s) / 2 for at in earlier)])
        window, longer = (
            record.part(from_s, min([last_s + tail * length_s, *(at - margin_s for at in later)]))
            for tail in (_TAIL, _LONG_TAIL)
        )
        if np.count_nonzero(~np.isnan(window.samples)) < 16 or np.nanstd(window.samples) == 0:
            continue
        shift_s = record.offset_of(window.start)
        # The next edge, or the record's end, may come so soon that nothing of the pulse is left.
        if (shift_s + window.duration_s - first_s) * record.rate_hz < 3:
            continue
        own = tuple(Edge(edge.time_s - shift_s, edge.size) for edge in group)
        earlier_s = earlier[-1] - shift_s if earlier else None
        has_more = len(longer.samples) > len(window.samples)
        places.append(PulseWindow(window, own, earlier_s, longer if has_more else None))
    return places
