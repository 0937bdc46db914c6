"""An event's picks as delays behind P and S, with their stations' distances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.geodesy import KM_PER_DEGREE, arc_deg, path
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.formats.events.quakeml import Pick
from metrology.inventory.epochs import StationEpoch
from metrology.services.database import Database
from metrology.services.processing.depth_results import LocatedEvent
from metrology.services.processing.records import (
    EpochUsed,
    MetadataSource,
    listed,
    station_inventory,
)
from metrology.services.views import EquipmentView

#: The names that bulletins give to the first P and the first S.
_DIRECT = {
    name: wave
    for wave in "PS"
    for name in (wave.lower(), *(wave + end for end in ("", *"ngb*", "diff", "dif")))
}


@dataclass(frozen=True)
class PickedDelay:
    station: str
    phase: str
    delay_s: float
    distance_deg: float
    distance_km: float


@dataclass(frozen=True)
class PickedDelays:
    delays: list[PickedDelay]
    epochs: list[EpochUsed]
    findings: list[Finding]


def picked_delays(
    database: Database, event: LocatedEvent, parents: dict[str, str], metadata: MetadataSource
) -> PickedDelays:
    """The delay of each phase in `parents` behind its parent, wherever both were picked.

    A distance comes from the station's coordinates, or failing those from the event's arrival.
    """
    weighted = [pick for pick in event.event.picks if pick.weight != 0]
    pairs = list(_pairs(weighted, parents))
    unweighted = len(list(_pairs(event.event.picks, parents))) - len(pairs)
    if not pairs:
        wanted = ", ".join(f"{phase} with {parent}" for phase, parent in parents.items())
        raise InputError(
            f"{event.catalogue.name} has no station with picks of {wanted}"
            + (f", but for {unweighted} of weight 0" if unweighted else ""),
            "add them, or give records or times instead",
        )
    sites = _sites(database, [pick.channel for _, pick, _ in pairs], event.origin.time, metadata)
    picked, epicentre = PickedDelays([], [], []), event.origin.position
    if unweighted:
        message = f"{unweighted} delays are left out, because a pick of theirs has the weight 0"
        picked.findings.append(Finding("zero_weight", "info", "", message))
    for phase, pick, first in pairs:
        name, site = pick.channel.station_id, sites.get(pick.channel[:2])
        if site and site.latitude is not None and site.longitude is not None:
            position = site.latitude, site.longitude
            distances = arc_deg(epicentre, position), path(epicentre, position)[0]
            picked.epochs.extend({_epoch_used(site)} - set(picked.epochs))
        elif (stated_deg := pick.distance_deg or first.distance_deg) is not None:
            distances = stated_deg, stated_deg * KM_PER_DEGREE
        else:
            message, remedy = "left out: it has no coordinates", "import its metadata"
            picked.findings.append(Finding("no_coordinates", "warning", name, message, remedy))
            continue
        delay_s = (pick.time - first.time).total_seconds()
        picked.delays.append(PickedDelay(name, phase, delay_s, *distances))
    if not picked.delays:
        lost = listed(finding.channel for finding in picked.findings if finding.channel)
        raise InputError(
            f"no coordinates are known for {lost}",
            "import the metadata, or give --metadata FILE_OR_URL",
        )
    return picked


def _pairs(picks: Sequence[Pick], parents: dict[str, str]) -> Iterator[tuple[str, Pick, Pick]]:
    earliest: dict[tuple[str, str], Pick] = {}
    for pick in sorted(picks, key=lambda pick: pick.time):
        earliest.setdefault((pick.channel.station_id, _DIRECT.get(pick.phase, pick.phase)), pick)
    for (station, phase), pick in earliest.items():
        first = earliest.get((station, parents.get(phase, "")))
        # Pn and Sg take different paths, so the time between them is no S−P.
        if first and {first.phase[1:], pick.phase[1:]} != {"n", "g"}:
            yield phase, pick, first


def _sites(
    database: Database, channels: Sequence[ChannelId], time: datetime, metadata: MetadataSource
) -> dict[tuple[str, str], StationEpoch]:
    """By station, because a pick need not name a channel. ISF names no network at all."""
    wanted = sorted({ChannelId(*channel[:2], "*", "*") for channel in channels if channel.network})
    found = station_inventory(database, wanted, Span.instant(time), metadata)
    return {(site.network, site.code): site for site in found.stations if site.span.contains(time)}


def _epoch_used(site: StationEpoch) -> EpochUsed:
    return EpochUsed(
        id=site.label,
        start=site.span.start,
        end=site.span.end,
        latitude=site.latitude,
        longitude=site.longitude,
        sensor=EquipmentView.of(None),
        sensitivity=None,
        known="polarity",
        polarity=1,
    )
