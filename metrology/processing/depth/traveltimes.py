"""Travel times over depth and distance, from ObsPy's TauP.

TauP is asked for each phase's sampled branches at a few dozen depths, and those are interpolated.
Asking it for every station and trial depth would take minutes.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from metrology.core.errors import InputError
from metrology.core.geodesy import KM_PER_DEGREE
from metrology.core.waveform import FloatArray

MODELS = ("ak135", "iasp91", "prem")
DEEPEST_KM = 700.0
DEPTHS_KM = np.arange(1.0, DEEPEST_KM + 0.25, 0.5)
#: Each depth phase, and the direct wave that it follows.
PARENT = {"pP": "P", "sP": "P", "sS": "S", "pS": "S"}
#: Arrivals that can pose as a depth phase of P or of S.
INTERFERING_PHASES = {"P": ("PcP", "PP", "S", "ScP"), "S": ("ScS", "SS", "SKS")}

#: A wave that leaves upwards is the first arrival nearby, and a diffracted one beyond the core.
_BRANCHES = {
    "P": ("p", "P", "Pdiff"),
    "S": ("s", "S", "Sdiff"),
    "pP": ("pP", "pPdiff"),
    "sP": ("sP", "sPdiff"),
    "sS": ("sS", "sSdiff"),
}
_NODES_KM = (1.0, 10.0, *np.arange(20.0, DEEPEST_KM + 1, 20).tolist())


@dataclass(frozen=True)
class TravelTimes:
    """First arrivals at one distance. Arrays run over `DEPTHS_KM`; NaN where there is none."""

    model: str
    distance_deg: float

    def time_s(self, phase: str) -> FloatArray:
        return _times_s(self.model, phase, self.distance_deg)

    def delay_s(self, phase: str, parent: str | None = None) -> FloatArray:
        """How long after its direct wave a phase arrives."""
        return self.time_s(phase) - self.time_s(parent or PARENT[phase])

    def straight_speed_km_s(self, phase: str) -> FloatArray:
        """The distance √(Δ² + h²) over the time. Nearby it is smooth in depth, and time is not."""
        nodes_km = np.array(_nodes_km(self.model))
        reach_km = np.hypot(nodes_km, self.distance_deg * KM_PER_DEGREE)
        time_s = np.interp(nodes_km, DEPTHS_KM, self.time_s(phase))
        return np.interp(DEPTHS_KM, nodes_km, reach_km / time_s)


def first_arrival_s(model: str, phase: str, depth_km: float, distance_deg: float) -> float:
    """The travel time from a source of known depth; NaN where the phase does not arrive."""
    depth_km = float(min(max(round(depth_km), 1), DEEPEST_KM))
    return _first_s(_rays(model, phase, depth_km), np.radians(distance_deg))


@lru_cache(maxsize=4096)
def _times_s(model: str, phase: str, distance_deg: float) -> FloatArray:
    nodes_km = _nodes_km(model)
    first_s = [_first_s(_rays(model, phase, km), np.radians(distance_deg)) for km in nodes_km]
    return np.interp(DEPTHS_KM, nodes_km, first_s)


def _first_s(rays: FloatArray, distance_rad: float) -> float:
    """Cubic in distance between rays: the ray parameter is the slope of the time."""
    distance, time, slope = rays
    spans = np.flatnonzero((distance[:-1] - distance_rad) * (distance[1:] - distance_rad) <= 0)
    spans = spans[distance[spans] != distance[spans + 1]]
    if not len(spans):
        return np.nan
    width = distance[spans + 1] - distance[spans]
    u = (distance_rad - distance[spans]) / width
    rise = time[spans + 1] - time[spans]
    bend = (1 - u) * (slope[spans] * width - rise) - u * (slope[spans + 1] * width - rise)
    return float(np.min(time[spans] + u * rise + u * (1 - u) * bend))


@cache
def _tau_model(name: str) -> Any:
    from obspy.taup import TauPyModel

    if name not in MODELS:
        raise InputError(f"{name!r} is not an Earth model", f"choose from {', '.join(MODELS)}")
    return TauPyModel(name).model


@cache
def _nodes_km(model: str) -> list[float]:
    """Times are nearly linear in depth between the model's discontinuities."""
    jumps_km = _tau_model(model).s_mod.v_mod.get_discontinuity_depths()
    return sorted({*_NODES_KM, *(float(km) for km in jumps_km if 1 < km < DEEPEST_KM)})


@cache
def _rays(model: str, phase: str, depth_km: float) -> FloatArray:
    """Rows of distance (rad), time (s) and ray parameter (s/rad); NaN between branches."""
    from obspy.taup.helper_classes import TauModelError
    from obspy.taup.seismic_phase import SeismicPhase

    corrected = _tau_model(model).depth_correct(depth_km)
    parts = [np.full((3, 1), np.nan)]
    for name in _BRANCHES.get(phase, (phase,)):
        try:
            rays = SeismicPhase(name, corrected)
        except TauModelError:
            continue
        if rays.dist is not None and len(rays.dist):
            parts += [np.array([rays.dist, rays.time, rays.ray_param]), parts[0]]
    return np.hstack(parts)
