"""Where a channel's sensor stands and which way it points."""

from collections.abc import Sequence
from datetime import datetime

from metrology.core.seed import ORIENTATIONS, component_of
from metrology.core.time import EARLIEST
from metrology.equipment.facts import Correction, DataSheet, Installation
from metrology.equipment.timeline import Timeline
from metrology.inventory.epochs import GEOMETRY, POSITION, ChannelEpoch, StationEpoch
from metrology.inventory.nesting import parent_of

Geometry = dict[str, float | None]
_MOUNTING = ("azimuth_deg", "dip_deg", "depth_m")


def geometry_at(
    timeline: Timeline, epoch: ChannelEpoch, time: datetime, model: DataSheet | None
) -> tuple[Geometry, list[Correction]]:
    """The geometry after installations, wiring and corrections; and the corrections in force.

    `model` is the sensor model's data sheet, which may say how the component lies in its case.
    """
    geometry = {name: getattr(epoch, name) for name in GEOMETRY}
    declared_since = _declared_since(timeline, time)
    stated = _mounting(timeline, epoch, time, declared_since)
    stated_at = {name: item.span.lower for name, item in stated.items()}
    if depth := stated.get("depth_m"):
        _deepen(geometry, timeline, depth)
    _orient(geometry, timeline, time, stated, model)
    applied = []
    for correction in _corrections(timeline, time):
        start = timeline.first_within(correction.span)
        values = {
            name: value
            for name, value in correction.geometry.items()
            if start >= declared_since
            if _began(timeline, correction) >= stated_at.get(name, EARLIEST)
            or (stated[name].origin == "imported" and start >= stated_at[name])
        }
        if "elevation_m" in values and depth and depth.span.lower > start:
            # The sensor has been put at another depth since, below the same ground.
            then = _mounting(timeline, epoch, start, declared_since).get("depth_m", epoch)
            then_m = correction.geometry.get("depth_m", then.depth_m)
            if then_m is not None and depth.depth_m is not None:
                values["elevation_m"] += then_m - depth.depth_m
        geometry |= values
        applied += [correction] if values else []
    return geometry, applied


def _declared_since(timeline: Timeline, time: datetime) -> datetime:
    """When the declared epochs last gave another geometry, or the channel was opened anew."""
    since, last = EARLIEST, None
    for declared in timeline.epochs:
        if (start := declared.epoch.span.lower) > time:
            break
        values = [getattr(declared.epoch, name) for name in GEOMETRY]
        if last is not None and (values != last or start in timeline.reopenings):
            since = start
        last = values
    return since


def _mounting(
    timeline: Timeline, epoch: ChannelEpoch, time: datetime, since: datetime
) -> dict[str, Installation]:
    """For azimuth, dip and depth, the last installation that stated it after the file did."""
    stated: dict[str, Installation] = {}
    for deployment in timeline.deployments["sensor"]:
        if deployment.span.lower > time:
            break
        if (item := deployment.installation) is None:
            stated = {}
        else:
            stated |= {name: item for name in _MOUNTING if getattr(item, name) is not None}
    return {
        name: item
        for name, item in stated.items()
        if getattr(epoch, name) is None or (item.span.lower >= since and item.origin != "imported")
    }


def _deepen(geometry: Geometry, timeline: Timeline, installation: Installation) -> None:
    """The ground stays where it is, so a sensor that is put deeper stands lower."""
    old, elevation_m = geometry["depth_m"], geometry["elevation_m"]
    if old is None and installation.origin != "imported":
        earlier = (
            i for i in timeline.facts.installations if i.span.lower < installation.span.lower
        )
        old = next(
            (
                i.depth_m
                for i in reversed(list(earlier))
                if i.origin == "imported" and i.depth_m is not None
            ),
            None,
        )
    geometry["depth_m"] = depth_m = installation.depth_m
    if old is not None and elevation_m is not None and depth_m is not None:
        geometry["elevation_m"] = elevation_m + old - depth_m


def _orient(
    geometry: Geometry,
    timeline: Timeline,
    time: datetime,
    stated: dict[str, Installation],
    model: DataSheet | None,
) -> None:
    component, coded = timeline.component_at(time), component_of(timeline.id.channel)
    in_case = ORIENTATIONS.get(component, (0.0, 0.0))
    if model and model.dip_deg is not None:
        in_case = model.azimuth_deg or 0.0, model.dip_deg
    if axis := stated.get("azimuth_deg"):
        wired = timeline.connection("is_turned", time)
        is_turned = bool(wired and wired.is_turned)
        azimuth_deg = (axis.azimuth_deg or 0.0) + in_case[0] + 180 * is_turned
        geometry["azimuth_deg"] = 0.0 if in_case[1] else azimuth_deg % 360
        # A file may say that a vertical points down, and a new azimuth does not turn it over.
        if not (in_case[1] and geometry["dip_deg"] and component == coded):
            geometry["dip_deg"] = -in_case[1] if is_turned and in_case[1] else in_case[1]
    elif component != coded and component in ORIENTATIONS and coded in ORIENTATIONS:
        known = geometry["azimuth_deg"] if "Z" not in (component, coded) else None
        turned = None if known is None else (known - ORIENTATIONS[coded][0] + in_case[0]) % 360
        geometry |= {"azimuth_deg": 0.0 if component == "Z" else turned, "dip_deg": in_case[1]}
    if dip := stated.get("dip_deg"):
        geometry["dip_deg"] = dip.dip_deg


def _corrections(timeline: Timeline, time: datetime) -> list[Correction]:
    """Those of geometry that span `time`; the one that wins comes last."""
    found = [c for c in timeline.facts.corrections if c.geometry and timeline.holds(c.span, time)]
    # Under schema 0004 the one entered last won, and that is what its users saw.
    return sorted(
        found, key=lambda c: (EARLIEST if c.origin == "upgraded" else _began(timeline, c), c.number)
    )


def _began(timeline: Timeline, correction: Correction) -> datetime:
    """The start of a correction's first piece. It has one for each declared epoch."""
    pieces = (item for item in timeline.facts.corrections if item.number == correction.number)
    return min(timeline.first_within(item.span) for item in pieces)


def lending_stations(epoch: ChannelEpoch, stations: Sequence[StationEpoch]) -> list[StationEpoch]:
    """The station epochs from which a channel without coordinates may take them."""
    if epoch.latitude is not None or epoch.longitude is not None:
        return []
    # Coordinates that a StationXML file left out stay left out, so that it is served as it came.
    if epoch.xml and "Latitude" not in epoch.xml:
        return []
    return [item for item in stations if item.latitude is not None]


def borrowed_position(epoch: ChannelEpoch, lenders: Sequence[StationEpoch]) -> Geometry:
    if (station := parent_of(epoch.span, lenders)) is None:
        return {}
    return {name: getattr(station, name) for name in POSITION if getattr(epoch, name) is None}
