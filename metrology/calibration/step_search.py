"""Finding and fitting every pulse of a step record, whatever else it holds."""

from dataclasses import replace

import numpy as np
from scipy import signal

from metrology.calibration import diagnosis
from metrology.calibration.diagnosis import PulseFit
from metrology.calibration.estimate import Values
from metrology.calibration.finding import windows
from metrology.calibration.finding.candidates import find_candidates
from metrology.calibration.finding.windows import PulseWindow
from metrology.calibration.record import Record, common_span
from metrology.calibration.repeats import PENDULUM_KEYS, FittedPulses
from metrology.calibration.step_pulse import StepSetup
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding

_MOST_PULSES = 24
_MOST_STRETCHES = 8
#: A record of this many pulse lengths may hold much besides the calibration; one of that many
#: is searched by shape first.
_LONG, _VERY_LONG = 12, 60
#: An edge of the input that gives under this share of the others' output is a relay's.
_RELAY_SHARE = 0.2

Placed = dict[PulseFit, PulseWindow]


def input_on_grid(drive: Record | None, record: Record) -> Record | None:
    """The input at the record's times. At the same rate it is only shifted: the delay is fitted."""
    if drive is None:
        return None
    common_span([record, drive])
    factor = drive.rate_hz / record.rate_hz
    if factor > 1.5:
        taps = signal.firwin(2 * round(16 * factor) + 1, 1 / factor, window=("kaiser", 8.0))
        padded = np.pad(drive.bridged(), len(taps) // 2, mode="edge")
        smooth = signal.oaconvolve(padded, taps, "valid")
        drive = replace(drive, samples=np.where(np.isnan(drive.samples), np.nan, smooth))
    elif abs(factor - 1) < 1e-6:
        lag = round(record.offset_of(drive.start) * record.rate_hz)
        drive = replace(drive, start=record.time_at(lag / record.rate_hz))
    return replace(record, id=drive.id, samples=drive.on_grid_of(record))


def fit_pulses(record: Record, setup: StepSetup) -> tuple[FittedPulses, Placed]:
    """Find the edges, fit each pulse by itself, and weigh them. Also gives each pulse's window."""
    is_stored = setup.chain.pendulum.stage is not None
    nominal = setup.chain.nominal if is_stored else setup.start
    lengths = record.duration_s / windows.pulse_length_s(nominal)
    found = _by_shape(record, setup, nominal) if is_stored and lengths > _VERY_LONG else {}
    found = found or _pulses(record, setup)
    if not _sound(found) and lengths > _LONG and not (is_stored and lengths > _VERY_LONG):
        found = _by_shape(record, setup, nominal) or found
    if not found and is_stored:
        found = _buried(record, replace(setup.rough, start=nominal, current=None))
    if not found:
        raise windows.no_pulse(record)
    relays = _relays(found) if setup.current else []
    pulses = FittedPulses.of([repeat for repeat in found if repeat not in relays])
    return replace(pulses, findings=pulses.findings + list(map(_relay_note, relays))), found


def _sound(found: Placed) -> bool:
    return any(not repeat.findings for repeat in found)


def _pulses(record: Record, setup: StepSetup) -> Placed:
    def fit_all(setup: StepSetup, most: int) -> Placed:
        edges = windows.find_edges(record, setup.current, setup.chain, setup.start)
        places = windows.pulse_windows(record, edges, setup.start)
        strongest = sorted(places, key=lambda place: -abs(place.edges[0].size))[:most]
        fits = {setup.fitted(place): place for place in places if place in strongest}
        return {fit: place for fit, place in fits.items() if _is_pulse(fit, setup)}

    # The grid's values only roughly size the windows, so a first fit sizes them again.
    if trials := fit_all(replace(setup, suspected=frozenset()), 4 if setup.current else 2):
        best = min(trials, key=lambda repeat: repeat.residual).estimate.values
        setup = replace(setup, start={name: best[name] for name in PENDULUM_KEYS})
    found = fit_all(setup, _MOST_PULSES)
    return found if any(_stands_out(record, repeat) for repeat in found) else {}


def _by_shape(record: Record, setup: StepSetup, nominal: Values) -> Placed:
    """Search only the stretches that have the pulse's shape, whatever their size."""
    candidates = find_candidates(record, setup.chain, "step")
    found: Placed = {}
    for candidate in sorted(candidates, key=lambda c: -c.share)[:_MOST_STRETCHES]:
        ends_s = [record.offset_of(time) for time in (candidate.span.lower, candidate.span.upper)]
        current = setup.current.part(*ends_s) if setup.current else None
        try:
            own = _pulses(record.part(*ends_s), replace(setup, start=nominal, current=current))
        except InputError:
            continue
        found |= own if _sound(own) else {}
    return dict(sorted(found.items(), key=lambda item: item[1].window.start))


def _buried(record: Record, setup: StepSetup) -> Placed:
    """A pulse under shaking can be told from it only by a stored pendulum."""
    for place in windows.likeliest_window(record, setup.chain):
        if repeat := diagnosis.as_buried(setup.fitted(place), setup.chain.nominal):
            return {repeat: place}
    return {}


def _relays(found: Placed) -> list[PulseFit]:
    gains = {fit: fit.pulses[0].height / abs(place.edges[0].size) for fit, place in found.items()}
    return [fit for fit, gain in gains.items() if gain < _RELAY_SHARE * max(gains.values())]


def _relay_note(repeat: PulseFit) -> Finding:
    message = "is a relay's jump, large in the input but small in the output, and was left out"
    return repeat.pulses[0].finding("relay_left_out", "info", message, "")


def _is_pulse(repeat: PulseFit, setup: StepSetup) -> bool:
    """Noise, an earthquake and a sine also have kinks; but no single decaying swing after them."""
    pulse, values = repeat.pulses[0], repeat.estimate.values
    expected = (setup.start["period_s"], setup.chain.nominal["period_s"])
    swings = 0.005 < values["damping"] < 20 and min(expected) / 4 < values["period_s"] < 4 * max(
        expected
    )
    calm = pulse.lead_noise < LIMITS.max_lead_noise and not pulse.is_rounding
    return swings and calm and pulse.explained > LIMITS.min_explained


def _stands_out(record: Record, repeat: PulseFit) -> bool:
    """One swing of an earthquake can look like a pulse, but never closely nor out of calm."""
    pulse = repeat.pulses[0]
    onset_s = record.offset_of(pulse.window.start) + pulse.onset_s
    before = record.part(onset_s - 2 * pulse.length_s, onset_s - pulse.length_s / 20).samples
    before = before[~np.isnan(before)]
    calm = len(before) < 4 or np.std(signal.detrend(before)) < 0.1 * pulse.height
    after = record.part(onset_s + pulse.length_s, onset_s + 3 * pulse.length_s).samples
    towers = not np.nanstd(after) > pulse.height if np.isfinite(after).any() else True
    return bool(calm and towers) or (repeat.residual < 0.01 and not repeat.findings)
