"""Measuring one earthquake: each sensor against its neighbours, and its polarisation alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import hilbert

from metrology.audit.ground_motion import LEAD_S, GroundMotion, Wave
from metrology.audit.readings import Earthquake, EventReading, NeighbourReading, station_of
from metrology.audit.signals import by_distance, highest_peak, rms, sliding_cc
from metrology.audit.thresholds import AUDIT
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.peaks import SINC_REACH


class WaveWindow(NamedTuple):
    """It starts `first_s` after the wave is due. Without a length it is the Rayleigh train's."""

    wave: Wave
    band: FrequencyBand
    first_s: int
    length_s: int = 0

    def count(self, record: GroundMotion) -> int:
        return self.length_s or record.arrivals.rayleigh_length_s


_LOW, _GAIN, _TURN = (FrequencyBand(*hz) for hz in ((0.015, 0.1), (0.01, 0.04), (0.015, 0.05)))
P_WINDOW = WaveWindow("P", FrequencyBand(0.02, 0.2), -20, 100)
#: The first that passes the gates gives the polarity and the lag.
_ALIGNING = (P_WINDOW, WaveWindow("P", _LOW, -20, 100), WaveWindow("S", _LOW, -20, 140))
_AMPLITUDES = (
    WaveWindow("P", _GAIN, -20, 140),
    WaveWindow("S", _GAIN, -20, 160),
    WaveWindow("Rayleigh", _GAIN, 0),
)
_HORIZONTALS = (WaveWindow("P", _TURN, -20, 100), WaveWindow("S", _TURN, -20, 140))
_POLARISED = (
    WaveWindow("P", FrequencyBand(0.02, 0.1), -8, 38),
    WaveWindow("Rayleigh", FrequencyBand(0.02, 0.04), 0),
)
#: How far each wave may be from its predicted time at a neighbour, once the clocks are allowed for.
_SLACK_S: dict[Wave, int] = {"P": 2, "S": 5, "Rayleigh": 30}


def measure(earthquake: Earthquake, records: Sequence[GroundMotion]) -> list[EventReading]:
    named = {record.sensor: record for record in records}
    near = by_distance({r.sensor: r.frame.position for r in records}, AUDIT.neighbour_km)
    around = {r.sensor: [named[name] for name, _ in near[r.sensor]] for r in records}
    readings = {r.sensor: _compared(r, around[r.sensor]) for r in records}
    matched = {name for name, own in readings.items() if any(each.sign for each in own)}
    for record in (record for record in records if record.sensor not in matched):
        sound = [other for other in around[record.sensor] if other.sensor in matched]
        record.shift_s = _gross_shift_s(record, sound[: AUDIT.neighbours])
        if record.shift_s:
            readings[record.sensor] = _compared(record, sound)
    return [_reading(earthquake, record, readings[record.sensor]) for record in records]


def _reading(
    earthquake: Earthquake, record: GroundMotion, neighbours: list[NeighbourReading]
) -> EventReading:
    lags = [each.lag_s - record.shift_s for each in neighbours if each.lag_s is not None]
    late_s = float(np.median(lags)) if lags[1:] else 0.0
    wave = record.window("vertical", P_WINDOW.band, "P", P_WINDOW.first_s, P_WINDOW.length_s)
    return EventReading(
        record.sensor,
        earthquake,
        record.frame,
        record.arrivals.back_azimuth_deg,
        0.0 if wave is None else record.snr(wave, "vertical", P_WINDOW.band),
        tuple(_motions(record, late_s)),
        tuple(neighbours),
        () if wave is None else tuple(round(100 * x) for x in wave / np.abs(wave).max()),
    )


def _compared(record: GroundMotion, others: Sequence[GroundMotion]) -> list[NeighbourReading]:
    """With the nearest stations that give anything; a dead one does not use up a place."""
    found: list[NeighbourReading] = []
    stations = {station_of(record.sensor)}
    for other in others[: 3 * AUDIT.neighbours]:
        if len(found) == AUDIT.neighbours:
            break
        if station_of(other.sensor) in stations or other.is_flat != record.is_flat:
            continue
        reading = _against(record, other)
        if reading.sign or reading.log_gain is not None or reading.direct:
            found.append(reading)
            stations.add(station_of(other.sensor))
    return found


def _against(own: GroundMotion, other: GroundMotion) -> NeighbourReading:
    reading = NeighbourReading(other.sensor, other.frame, other.arrivals.back_azimuth_deg)
    late_s = 0.0
    for window in _ALIGNING:
        if aligned := _aligned(own, other, window):
            sign, late_s = aligned
            lag_s = late_s + own.shift_s - other.shift_s
            reading = replace(reading, sign=sign, lag_s=lag_s, from_s_wave=window.wave == "S")
            break
    gains = [g for w in _AMPLITUDES if (g := _log_gain(own, other, w, late_s)) is not None]
    sums = [s for w in _HORIZONTALS if (s := _horizontal_sums(own, other, w, late_s))]
    direct, mirror = np.mean(sums, axis=0).tolist() if sums else (0j, 0j)
    gain = float(np.median(gains)) if gains else None
    return replace(reading, log_gain=gain, direct=direct, mirror=mirror)


def _aligned(
    own: GroundMotion, other: GroundMotion, window: WaveWindow
) -> tuple[int, float] | None:
    """The sign of the correlation's peak, and how much later the wave is at `own`."""
    wave, band, first_s, count = window
    reach = AUDIT.search_s + SINC_REACH
    template = other.window("vertical", band, wave, first_s, count)
    record = own.window("vertical", band, wave, first_s - reach, count + 2 * reach)
    if template is None or record is None:
        return None
    cc = sliding_cc(record, template)
    (offset, height, sign), (_, second, _) = sorted(
        ((*highest_peak(sign * cc), sign) for sign in (1, -1)), key=lambda peak: -peak[1]
    )
    matching = record[reach + round(offset) :][:count]
    snr = min(own.snr(matching, "vertical", band), other.snr(template, "vertical", band))
    if snr < AUDIT.align_snr or height < max(AUDIT.align_cc, second + AUDIT.sign_lead):
        return None
    own_s, other_s = (each.arrivals.due_s[wave] for each in (own, other))
    return sign, offset + (round(own_s) - own_s) - (round(other_s) - other_s)


def _log_gain(
    own: GroundMotion, other: GroundMotion, window: WaveWindow, late_s: float
) -> float | None:
    wave, band, first_s, _ = window
    count, slack = window.count(other), _SLACK_S[wave]
    template = other.window("vertical", band, wave, first_s, count)
    record = own.window("vertical", band, wave, first_s + late_s - slack, count + 2 * slack)
    if template is None or record is None:
        return None
    cc = np.abs(sliding_cc(record, template))
    matching = record[cc.argmax() :][:count]
    snr = min(own.snr(matching, "vertical", band), other.snr(template, "vertical", band))
    if snr < AUDIT.gain_snr or cc.max() < AUDIT.gain_cc:
        return None
    return math.log(rms(matching) / rms(template))


def _horizontal_sums(
    own: GroundMotion, other: GroundMotion, window: WaveWindow, late_s: float
) -> tuple[complex, complex] | None:
    wave, band, first_s, count = window
    slack = _SLACK_S[wave]
    theirs = other.window("horizontal", band, wave, first_s, count)
    record = own.window("horizontal", band, wave, first_s + late_s - slack, count + 2 * slack)
    if theirs is None or record is None:
        return None
    ours = np.lib.stride_tricks.sliding_window_view(record, count)
    size = np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs)
    sums = np.array([ours.conj() @ theirs, ours @ theirs]) / size
    direct, mirror = sums[:, np.abs(sums).max(axis=0).argmax()].tolist()
    return (direct, mirror) if max(abs(direct), abs(mirror)) >= AUDIT.horizontal_cc else None


def _gross_shift_s(record: GroundMotion, others: Sequence[GroundMotion]) -> int:
    """A clock error beyond the ordinary search, or 0.

    Among so many lags a P wave finds a chance match, so the long waves must agree with it too.
    """
    _, band, first_s, count = P_WINDOW
    reach, shifts = AUDIT.wide_search_s, []
    samples = record.filtered("vertical", band) * record.valid["vertical"]
    samples = samples[LEAD_S + first_s - reach :][: count + 2 * reach]
    for other in others:
        if (template := other.window("vertical", band, "P", first_s, count)) is None:
            continue
        cc = np.abs(sliding_cc(samples, template))
        trial = replace(record, shift_s=int(cc.argmax()) - reach)
        if cc.max() >= AUDIT.wide_cc and any(
            _log_gain(trial, other, window, 0.0) is not None for window in _AMPLITUDES
        ):
            shifts.append(trial.shift_s)
    middle = round(float(np.median(shifts))) if shifts else 0
    agreeing = sum(abs(shift - middle) <= _SLACK_S["P"] for shift in shifts)
    return middle if agreeing >= AUDIT.clock.neighbours else 0


def _motions(record: GroundMotion, late_s: float) -> Iterator[complex]:
    """v = Σ z·(N + iE) points away from the source: z is Z for P, and −H[Z] for Rayleigh waves."""
    for window in _POLARISED:
        place = window.band, window.wave, window.first_s + late_s, window.count(record)
        up, level = record.window("vertical", *place), record.window("horizontal", *place)
        if up is None or level is None:
            continue
        z = up if window.wave == "P" else -hilbert(up, 2 * len(up))[: len(up)].imag
        direction = complex(np.exp(1j * np.angle(z @ level)))
        radial, noise = (level / direction).real, record.noise("horizontal", window.band)
        if (
            noise is not None
            and record.snr(up, "vertical", window.band) >= AUDIT.vertical_snr
            and rms(radial) >= AUDIT.radial_snr * rms((noise / direction).real)
            and sliding_cc(z, radial)[0] >= AUDIT.polarisation_cc
        ):
            yield direction
