"""Where a sensor's axes point, from their comparison with a reference's two or three."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from metrology.calibration.comparison import ComparedComponent, SensorComparison
from metrology.calibration.estimate import Estimate, Values, joined
from metrology.calibration.result import Axis, Fit, SensorMatrix, series
from metrology.calibration.spectra import Spectra
from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.geodesy import wrapped_deg
from metrology.core.quantity import Quantity
from metrology.core.seed import unit_vector
from metrology.core.waveform import FloatArray

#: Further than this from its stored direction, a component is taken to be wired the wrong way.
_REVERSED_DEG = 150.0


def _axes(components: Sequence[ComparedComponent]) -> FloatArray:
    """A row for each: (up, north, east), or of two horizontals (north, east)."""
    if len(components) == 2:
        first, second = (component.azimuth_deg for component in components)
        azimuths = (first or 0.0, (first or 0.0) + 90 if second is None else second)
        return np.array([unit_vector(azimuth, 0.0)[1:] for azimuth in azimuths])
    return np.array([unit_vector(c.azimuth_deg or 0.0, c.dip_deg or 0.0) for c in components])


def to_compass(found: Spectra, references: Sequence[ComparedComponent]) -> Spectra:
    """The spectra with the reference's components turned to (up,) north and east."""
    if len(references) == 1:
        return found
    if abs(np.linalg.det(axes := _axes(references))) < 0.3:
        raise InputError(
            f"the stored axes of {references[0].record.id} and its fellows are nearly parallel",
            "correct their azimuths and dips",
        )
    turned = np.einsum("ij,jwf->iwf", np.linalg.inv(axes), found.values[1:])
    return replace(found, values=np.concatenate((found.values[:1], turned)))


def orientation_of(
    comparison: SensorComparison,
    sign: int,
    own: ComparedComponent,
    lone_reference: ComparedComponent | None,
    channels: Sequence[ComparedComponent],
) -> tuple[Estimate, int]:
    """The channel's azimuth and dip as far as they were measured, and its polarity.

    A reversal cannot be told from a half turn, so the stored direction decides.
    """
    if len(comparison.direction) == 1:
        return Estimate({}, {}), sign

    def axis(at: Values, polarity: int) -> FloatArray:
        along = sign * polarity * np.array(list(at.values()))
        if lone_reference is not None:
            handed = np.sign(np.linalg.det(_axes(channels))) or 1.0
            turn_deg = math.degrees(math.atan2(handed * along[1], along[0]))
            return np.array(unit_vector((lone_reference.azimuth_deg or 0.0) - turn_deg, 0.0))
        return np.asarray(np.pad(along, (3 - len(along), 0)) / np.linalg.norm(along))

    measured, polarity = comparison.direction_estimate(), 1
    if own.response and (own.azimuth_deg is not None or own.dip_deg):
        stored = unit_vector(own.azimuth_deg or 0.0, own.dip_deg or 0.0)
        polarity = (
            -1 if _angle_deg(axis(measured.values, 1), np.array(stored)) > _REVERSED_DEG else 1
        )
    centre = axis(measured.values, polarity)
    centre_deg = math.degrees(math.atan2(centre[2], centre[1])) % 360

    def angles(at: Values) -> Values:
        up, north, east = axis(at, polarity)
        turn_deg = float(wrapped_deg(math.degrees(math.atan2(east, north)) - centre_deg))
        dip = {"dip_deg": -math.degrees(math.atan2(up, math.hypot(north, east)))}
        return {"azimuth_deg": centre_deg + turn_deg} | (dip if len(at) == 3 else {})

    return measured.derive(angles), polarity


def points_against(own: ComparedComponent, reference: ComparedComponent) -> bool:
    """Whether the two are stored as pointing opposite ways, so that their signs should differ."""
    if any(c.azimuth_deg is None and not c.dip_deg for c in (own, reference)):
        return False
    axes = [np.array(unit_vector(c.azimuth_deg or 0.0, c.dip_deg or 0.0)) for c in (own, reference)]
    return _angle_deg(*axes) > _REVERSED_DEG


def _angle_deg(first: FloatArray, second: FloatArray) -> float:
    return math.degrees(math.atan2(np.linalg.norm(np.cross(first, second)), first @ second))


def sensor_matrix(
    channels: Sequence[ComparedComponent],
    fits: Sequence[Fit],
    references: Sequence[ComparedComponent],
) -> tuple[SensorMatrix, list[Finding]]:
    """Join the three components' comparisons. The reference's stored axes are taken as exact."""
    names = [str(channel.record.id) for channel in channels]
    parts = [fit.estimate().only(("azimuth_deg", "dip_deg")) for fit in fits]
    parts = [
        replace(part, values={f"{name}{k}": value for name, value in part.values.items()})
        for k, part in enumerate(parts)
    ]

    def axis(at: Values, k: int) -> FloatArray:
        return np.array(unit_vector(at[f"azimuth_deg{k}"], at[f"dip_deg{k}"]))

    def angles(at: Values) -> Values:
        found = {
            f"{names[i][-1]}-{names[j][-1]}": _angle_deg(axis(at, i), axis(at, j))
            for i, j in combinations(range(3), 2)
        }
        # The sensor's own vertical is where its three axes put it, by their stored dips.
        steepest = max(range(3), key=lambda k: abs(channels[k].dip_deg or 0.0))
        vertical = axis(at, steepest) * -np.sign(channels[steepest].dip_deg or -1.0)
        if abs(channels[steepest].dip_deg or 0.0) < 80:
            vertical = np.linalg.solve([axis(at, k) for k in range(3)], _axes(channels)[:, 0])
        return found | {"tilt": _angle_deg(vertical, np.array([1.0, 0.0, 0.0]))}

    measured = joined(parts)
    derived = measured.derive(angles)
    found = {
        n: Quantity(v, derived.uncertainty(n), "°", "derived") for n, v in derived.values.items()
    }
    axes = []
    for k, fit in enumerate(fits):
        gain = fit.parameters.get("gain_ratio") or fit.parameters["amplitude_ratio"]
        row = np.linalg.solve(_axes(references).T, axis(measured.values, k))
        row *= gain.value * fit.parameters["polarity"].value
        axes.append(
            Axis(
                names[k],
                series(row, 5),
                gain,
                fit.parameters["azimuth_deg"],
                fit.parameters["dip_deg"],
            )
        )
    tilt = found.pop("tilt")
    findings = [
        Finding(
            "not_orthogonal",
            "warning",
            names[0],
            f"the axes {pair} are {angle.value:.1f}° apart, if the reference is square",
            "check the gains of the reference's components, and then the sensor",
        )
        for pair, angle in found.items()
        if abs(angle.value - 90) > LIMITS.max_turn_deg
    ]
    return SensorMatrix(
        tuple(str(r.record.id) for r in references), tuple(axes), tilt, found
    ), findings
