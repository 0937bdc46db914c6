"""Locating sources from the families of two or more arrays, or from bearings."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

from metrology.core.errors import InputError
from metrology.core.geodesy import Position, arc_deg
from metrology.core.time import ALWAYS, Span, as_utc
from metrology.processing.geometry import require_position
from metrology.processing.pmcc.location import Arrived, Bearing, Source, cross, find_sources
from metrology.processing.thresholds import THRESHOLDS
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.services.processing.pmcc import FamilyView
from metrology.services.views import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: About a kilometre. An array's centre moves when it loses an element.
_SAME_ARRAY_DEG = 0.01


@dataclass(frozen=True)
class ArrayFamilies:
    centre: Position
    families: Sequence[FamilyView]


class BearingView(View):
    """`error_deg` is standard, and includes the path's bending. `time` is the family's start."""

    latitude: float
    longitude: float
    time: datetime | None
    back_azimuth_deg: float
    error_deg: float
    residual_deg: float
    distance_km: float


class SourceView(View):
    """The ellipse is at 95 %, and `azimuth_deg` is that of its long axis.

    Where `ambiguous`, `reasons` say why the ellipse cannot be trusted.
    """

    latitude: float
    longitude: float
    semi_major_km: float
    semi_minor_km: float
    azimuth_deg: float
    earliest_origin: datetime | None
    latest_origin: datetime | None
    arrays: int
    ambiguous: bool
    reasons: list[str]
    bearings: list[BearingView]


class Locations(View):
    sources: list[SourceView]


def locate_families(
    arrays: Sequence[ArrayFamilies], span: Span = ALWAYS, path_error_deg: float | None = None
) -> ProcessorOutput[Locations]:
    """Of the families that start within `span`. Results of one array are taken together."""
    error_deg = THRESHOLDS.path_error_deg if path_error_deg is None else path_error_deg
    _require_error(error_deg)
    by_array: dict[Position, list[Bearing]] = {}
    for array in arrays:
        known = (each for each in by_array if arc_deg(each, array.centre) < _SAME_ARRAY_DEG)
        by_array.setdefault(next(known, array.centre), []).extend(
            _bearing(array.centre, family, error_deg, celerities)
            for family in array.families
            if span.contains(as_utc(family.start)) and (celerities := _celerities(family))
        )
    _require_two(len(by_array))
    return _output(find_sources(list(by_array.values())))


def locate_bearings(
    bearings: Sequence[tuple[float, float, float, float | None]],
) -> ProcessorOutput[Locations]:
    """Each is an array's latitude and longitude, a back-azimuth, and its standard error or None."""
    given = []
    for latitude, longitude, azimuth_deg, stated_deg in bearings:
        require_position((latitude, longitude), "an array")
        if not abs(azimuth_deg) <= 360:
            raise InputError(f"{azimuth_deg:g}° is no back-azimuth", "give 0 to 360")
        _require_error(error_deg := THRESHOLDS.path_error_deg if stated_deg is None else stated_deg)
        given.append(Bearing((latitude, longitude), azimuth_deg, error_deg))
    _require_two(len({each.array for each in given}))
    if (source := cross(given)) is None:
        raise InputError(
            "the bearings do not meet in front of the arrays",
            "give back-azimuths, which point from each array to the source",
        )
    return _output([source])


def _require_two(arrays: int) -> None:
    if arrays < 2:
        raise InputError(f"a location needs two arrays, and there is {arrays}", "give another")


def _require_error(error_deg: float) -> None:
    if not 0 < error_deg <= 45:
        raise InputError(f"{error_deg:g}° is no error of a bearing", "give one above 0, up to 45")


def _celerities(family: FamilyView) -> tuple[float, float] | None:
    """None for a wave that is neither sound nor a named seismic phase."""
    if family.phase in THRESHOLDS.phase_celerity_km_s:
        return THRESHOLDS.phase_celerity_km_s[str(family.phase)]
    if THRESHOLDS.acoustic_km_s[0] <= family.speed_km_s <= THRESHOLDS.acoustic_km_s[1]:
        return THRESHOLDS.celerity_km_s[0], THRESHOLDS.direct_celerity_km_s
    return None


def _bearing(
    centre: Position, family: FamilyView, error_deg: float, celerities: tuple[float, float]
) -> Bearing:
    arrived = Arrived(as_utc(family.start), as_utc(family.peak_time), celerities)
    joint_deg = (family.back_azimuth_uncertainty_deg**2 + error_deg**2) ** 0.5
    return Bearing(centre, family.back_azimuth_deg, joint_deg, arrived, family.evidence)


def _output(sources: Sequence[Source]) -> ProcessorOutput[Locations]:
    views = [
        SourceView(
            latitude=source.position[0],
            longitude=source.position[1],
            semi_major_km=source.semi_major_km,
            semi_minor_km=source.semi_minor_km,
            azimuth_deg=source.azimuth_deg,
            earliest_origin=source.origin[0] if source.origin else None,
            latest_origin=source.origin[1] if source.origin else None,
            arrays=len(source.bearings),
            ambiguous=bool(source.doubts),
            reasons=list(source.doubts),
            bearings=[
                BearingView(
                    latitude=bearing.array[0],
                    longitude=bearing.array[1],
                    time=bearing.arrived.start if bearing.arrived else None,
                    back_azimuth_deg=bearing.back_azimuth_deg,
                    error_deg=bearing.error_deg,
                    residual_deg=residual_deg,
                    distance_km=km,
                )
                for bearing, residual_deg, km in zip(
                    source.bearings, source.residuals_deg, source.distances_km, strict=True
                )
            ],
        )
        for source in sources
    ]
    table = Table.of(SourceView, views, without=("bearings",))
    return ProcessorOutput(Locations(sources=views), table, lambda: _figure(sources))


def _figure(sources: Sequence[Source]) -> "Figure":
    from metrology.plots.locations import location_figure

    return location_figure(sources)
