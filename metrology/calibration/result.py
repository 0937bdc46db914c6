"""What every kind of calibration returns."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from metrology.calibration.estimate import NOISE, Estimate
from metrology.core.findings import Finding, Quality
from metrology.core.quantity import Origin, Quantity
from metrology.core.waveform import ComplexArray, FloatArray
from metrology.response.measurement import Measurement

Series = tuple[float, ...]

#: The fewest points kept of a trace, and the most for one of many cycles.
_TRACE_POINTS = (500, 3000)
_UNITS = {
    "_rad_s": "rad/s",
    "_v_m_s": "V/(m/s)",
    "_counts_m_s": "count/(m/s)",
    "_counts_v": "count/V",
    "_counts": "count",
    "_s2": "s²",
    "_s": "s",
    "_hz": "Hz",
    "_db": "dB",
    "_deg": "°",
    "_percent": "%",
    "_v": "V",
}


def series(values: Iterable[float], digits: int = 6) -> Series:
    return tuple(float(f"{value:.{digits}g}") for value in values)


@dataclass(frozen=True)
class Trace:
    """A stretch of record and its model, thinned for drawing. Times count from `start`."""

    label: str
    start: datetime
    time_s: Series
    record: Series
    model: Series
    used: bool = True

    @classmethod
    def thinned(
        cls,
        label: str,
        start: datetime,
        time_s: FloatArray,
        record: FloatArray,
        model: FloatArray,
        used: bool = True,
    ) -> "Trace":
        """Keep samples evenly along the model's line, so that a sharp onset stays sharp."""
        known = np.flatnonzero(~np.isnan(record))
        rise = np.abs(np.diff(model[known], prepend=model[known[0]]))
        length = np.cumsum(rise / (rise.sum() or 1.0) + 2 / len(known))
        swings = rise.sum() / (np.ptp(model[known]) or 1.0)
        marks = np.linspace(length[0], length[-1], int(np.clip(12 * swings, *_TRACE_POINTS)))
        kept = known[np.unique(length.searchsorted(marks).clip(max=len(known) - 1))]
        return cls(
            label, start, series(time_s[kept]), series(record[kept]), series(model[kept]), used
        )


@dataclass(frozen=True)
class ResponseBand:
    """The response as measured and as stored, in dB re its plateau and in degrees.

    The uncertainties are standard ones (k = 1).
    """

    frequency_hz: Series
    amplitude_db: Series
    amplitude_uncertainty_db: Series
    phase_deg: Series
    phase_uncertainty_deg: Series
    stored_amplitude_db: Series = ()
    stored_phase_deg: Series = ()


@dataclass(frozen=True)
class Transfer:
    """A ratio of spectra as measured, and the model that was fitted to it."""

    label: str
    frequency_hz: Series
    amplitude_db: Series
    phase_deg: Series
    coherence: Series
    model_amplitude_db: Series
    model_phase_deg: Series

    @classmethod
    def of(
        cls,
        label: str,
        frequency_hz: FloatArray,
        ratio: ComplexArray,
        model: ComplexArray,
        coherence: FloatArray,
    ) -> "Transfer":
        model_phase = np.unwrap(np.angle(model))
        return cls(
            label,
            series(frequency_hz),
            series(20 * np.log10(np.abs(ratio))),
            series(np.degrees(model_phase + np.angle(ratio / model))),
            series(coherence),
            series(20 * np.log10(np.abs(model))),
            series(np.degrees(model_phase)),
        )


@dataclass(frozen=True)
class Deviation:
    """The measured response less the stored one, over the band that was measured.

    Uncertainties are standard ones (k = 1). Amplitude or phase is empty if it was not measured.
    """

    frequency_hz: Series
    amplitude_percent: Series = ()
    amplitude_uncertainty_percent: Series = ()
    phase_deg: Series = ()
    phase_uncertainty_deg: Series = ()

    @classmethod
    def of(
        cls,
        frequency_hz: FloatArray,
        ratio: ComplexArray,
        amplitude_spread: FloatArray,
        phase_spread: FloatArray,
    ) -> "Deviation":
        """From the ratio of the two, and the spreads of its logarithm."""
        return cls(
            series(frequency_hz, 4),
            series(100 * (np.abs(ratio) - 1), 4),
            series(100 * np.abs(ratio) * amplitude_spread, 3),
            series(np.angle(ratio, deg=True), 4),
            series(np.degrees(phase_spread), 3),
        )

    def rows(self, most: int, coverage: float = 1.0) -> list[tuple[str, ...]]:
        """Frequency, amplitude and phase as text, at up to `most` of the frequencies."""
        parts = (
            (self.amplitude_percent, self.amplitude_uncertainty_percent),
            (self.phase_deg, self.phase_uncertainty_deg),
        )
        return [
            (
                f"{self.frequency_hz[k]:.3g}",
                *(
                    f"{own[k]:+.2f} ± {coverage * spread[k]:.2f}" if own else ""
                    for own, spread in parts
                ),
            )
            for k in np.unique(np.linspace(0, len(self.frequency_hz) - 1, most).round().astype(int))
        ]


@dataclass(frozen=True)
class JoinedRecord:
    """One signal of a visit or a sweep. `note` says why it was left out, or how it disagrees."""

    kind: str
    name: str
    used: bool = True
    note: str = ""


@dataclass(frozen=True)
class Axis:
    """One component of a sensor against a three-component reference.

    `row` is its row of the matrix: what it records of each of the reference's three components.
    """

    channel: str
    row: Series
    gain_ratio: Quantity
    azimuth_deg: Quantity
    dip_deg: Quantity


@dataclass(frozen=True)
class SensorMatrix:
    """`tilt_deg` is the angle between the two sensors' verticals.

    `angles_deg` are those between the sensor's own axes, which should be 90°.
    """

    reference: tuple[str, ...]
    axes: tuple[Axis, ...]
    tilt_deg: Quantity
    angles_deg: dict[str, Quantity]


@dataclass(frozen=True)
class Details:
    """What backs a result up.

    budget: for each parameter, the standard uncertainty that each source contributes.
    stored: the parameters' values in the response that the fit started from.
    repeats: period and damping of each pulse that was used.
    """

    budget: dict[str, dict[str, float]] = field(default_factory=dict)
    stored: dict[str, float] = field(default_factory=dict)
    traces: tuple[Trace, ...] = ()
    band: ResponseBand | None = None
    transfer: Transfer | None = None
    deviation: Deviation | None = None
    records: tuple[JoinedRecord, ...] = ()
    matrix: SensorMatrix | None = None
    repeats: tuple[dict[str, float], ...] = ()
    poles_rad_s: tuple[tuple[float, float], ...] = ()
    zeros_rad_s: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Fit:
    """`time` is when the signal began. `covariance` is in the order of `parameters`."""

    time: datetime
    parameters: dict[str, Quantity]
    covariance: FloatArray
    findings: tuple[Finding, ...]
    measurements: tuple[Measurement, ...]
    details: Details

    @property
    def quality(self) -> Quality:
        return quality_of(self.findings)

    def estimate(self) -> Estimate:
        """The parameters and their covariance, as the input of a further fit."""
        values = {name: quantity.value for name, quantity in self.parameters.items()}
        return Estimate(values, {NOISE: self.covariance})


#: These say that the instrument needs attention, and nothing against the measurement.
_ABOUT_THE_INSTRUMENT = frozenset(
    {
        "retune",
        "attenuator_changed",
        "reversed_polarity",
        "azimuth_differs",
        "timing_differs",
        "level_differs",
        "not_orthogonal",
        "supply_differs",
    }
)


def quality_of(findings: Collection[Finding]) -> Quality:
    severities = {f.severity for f in findings if f.code not in _ABOUT_THE_INSTRUMENT}
    return "bad" if "error" in severities else "doubtful" if "warning" in severities else "good"


def unit_ending(name: str) -> str:
    """The end of a parameter's name that gives its unit; empty for a pure number."""
    return next((ending for ending in _UNITS if name.endswith(ending)), "")


def quantities(estimate: Estimate, origins: Mapping[str, Origin]) -> dict[str, Quantity]:
    """The unit follows from the name's ending. A value is "derived" unless `origins` has it."""
    return {
        name: Quantity(
            value,
            estimate.uncertainty(name) or None,
            _UNITS.get(unit_ending(name), ""),
            origins.get(name, "derived"),
        )
        for name, value in estimate.values.items()
    }


def budget(estimate: Estimate) -> dict[str, dict[str, float]]:
    shares = {
        name: {source: estimate.uncertainty(name, source) for source in estimate.sources}
        for name in estimate.values
    }
    return {
        name: {source: share for source, share in row.items() if share > 0}
        for name, row in shares.items()
        if any(row.values())
    }
