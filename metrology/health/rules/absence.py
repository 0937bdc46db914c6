"""Why data are missing: a silent station, a misfiled day, or an outage of the whole network."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from metrology.core.findings import TimedFinding
from metrology.core.ids import ChannelId
from metrology.core.seed import component_of
from metrology.health.channel_day import ChannelDay
from metrology.health.spans import mask_of
from metrology.health.thresholds import THRESHOLDS

ABSENCES = ("no_data", "not_archived", "unreadable", "misfiled")
_OUTAGE = (
    "Nearly all stations lost their data at once, so the fault is at the centre, not at them.",
    "Check the acquisition, its link and its disk, and that --data names the right archive.",
)


class Filing:
    """Finds the data of a silent channel in another file, or under other codes."""

    def __init__(self, stations: Mapping[str, list[ChannelDay]]) -> None:
        channels = [channel for station in stations.values() for channel in station]
        #: For a channel, the file under another name that holds its day.
        self.files: dict[ChannelId, str] = {}
        #: Each of a pair: the channel in the metadata, and the one that its data came as.
        self.twins: dict[ChannelId, ChannelId] = {}
        unlisted = defaultdict(list)
        for channel in channels:
            measured, misfiled = channel.measured, channel.measured.misfiled
            if misfiled and misfiled.holds and misfiled.day == measured.day:
                self.files[misfiled.holds] = misfiled.file
            if channel.has_data and not measured.has_metadata:
                unlisted[channel.id.station.upper()].append(channel)
        for channel in channels:
            if channel.measured.has_metadata and not channel.has_data:
                free = [c for c in unlisted[channel.id.station.upper()] if c.id not in self.twins]
                if twins := [other.id for other in free if _is_twin(channel, other)]:
                    axis = component_of(channel.id.channel)
                    twin = min(twins, key=lambda each: component_of(each.channel) != axis)
                    self.twins |= {channel.id: twin, twin: channel.id}


def _is_twin(listed: ChannelDay, unlisted: ChannelDay) -> bool:
    """Whether the two differ only in the network, the location or the component."""
    # Two that have each been recorded before are two channels.
    known_apart = listed.baseline.recorded and unlisted.baseline.recorded
    if known_apart and "misfiled" not in listed.baseline.open_since:
        return False
    ours, theirs = (ChannelId(*(code.upper() for code in c.id)) for c in (listed, unlisted))
    differences = (
        theirs.network not in ("", ours.network),
        theirs.location != ours.location,
        theirs.channel != ours.channel,
    )
    upright = ours.channel.endswith("Z"), theirs.channel.endswith("Z")
    fits = upright[0] == upright[1] or (ours.channel + theirs.channel).count("3") == 1
    return sum(differences) <= 1 and ours.channel[:-1] == theirs.channel[:-1] and fits


def absence(channel: ChannelDay, station: list[ChannelDay], filing: Filing) -> TimedFinding | None:
    """Why there is nothing to assess; None if there is something and it is filed rightly."""
    measured = channel.measured
    if misfiled := _misfiled(channel, filing):
        return replace(misfiled, severity="warning") if channel.has_data else misfiled
    if measured.failure or (measured.damage and not measured.rate_hz):
        problem = measured.failure or "; ".join(measured.damage)
        return channel.finding("unreadable", f"Nothing could be read: {problem}.")
    if measured.rate_hz or measured.triggered:
        return None
    recorded = [other.id for other in station if other.measured.rate_hz]
    sensor = channel.id.location, channel.id.channel[1:]
    streams = [other for other in recorded if (other.location, other.channel[1:]) == sensor]
    if streams and not channel.baseline.recorded:
        message = f"The archive has never had this stream, but has {streams[0]} of the same sensor."
        return channel.finding("not_archived", message, availability_percent=0.0)
    alone = "Other channels of the station have data, so this stream or its sensor is switched off."
    return channel.finding(
        "no_data",
        "The channel should be running, and the archive has nothing for the day.",
        alone if recorded else "",
        availability_percent=0.0,
    )


def _misfiled(channel: ChannelDay, filing: Filing) -> TimedFinding | None:
    measured, own = channel.measured, channel.measured.misfiled
    if measured.failure:
        return None
    if own and own.holds is None:
        message = f"The file {own.file} is there, but its name or folder does not fit the archive."
        return channel.finding("misfiled", message, file=own.file)
    if own and (own.holds, own.day) == (channel.id, measured.day):
        message = f"The day's records are in the file {own.file}."
        return channel.finding("misfiled", message, file=own.file)
    # A file of several channels, or one stray record, explains no gap.
    if own and (not channel.has_data or own.seconds > measured.expected.missing_s / 2 > 300):
        message = f"The file {own.file} holds records of {own.holds} from {own.day}."
        spans, holds = measured.expected.missing, str(own.holds)
        return channel.finding(
            "misfiled", message, "", spans, file=own.file, holds=holds, holds_day=str(own.day)
        )
    if (file := filing.files.get(channel.id)) and not channel.has_data:
        return channel.finding("misfiled", f"The day's records are in the file {file}.", file=file)
    if twin := filing.twins.get(channel.id):
        data, metadata = (channel.id, twin) if channel.has_data else (twin, channel.id)
        message = f"The data come as {data}, and the metadata say {metadata}."
        return channel.finding("misfiled", message, holds=str(data), expected=str(metadata))
    return None


def mark_outages(
    channels: Sequence[ChannelDay], findings: Mapping[ChannelId, list[TimedFinding]]
) -> None:
    """Give their true cause to the silences and gaps that nearly all of a network shares."""
    networks = defaultdict(list)
    for channel in channels:
        if not channel.measured.triggered and channel.measured.kind != "auxiliary":
            networks[channel.id.network].append(channel)
    for network, members in networks.items():
        lost = {c.id: _lost_minutes(c, findings[c.id]) for c in members}
        stations = defaultdict(list)
        for member, minutes in lost.items():
            stations[member.station].append(minutes)
        silent = np.array([np.all(own, axis=0) for own in stations.values()])
        # Stations that are down all day say nothing about a gap at the others.
        down = silent.all(axis=1)
        voters = silent if down.mean() >= THRESHOLDS.outage_share else silent[~down]
        out = (voters.mean(axis=0) >= THRESHOLDS.outage_share) & (voters.sum(axis=0) >= 2)
        for channel in (c for c in channels if c.id.network == network and out.any()):
            own = findings[channel.id]
            minutes = _lost_minutes(channel, own)
            if minutes.any() and out[minutes].mean() >= THRESHOLDS.outage_share:
                own[:] = [_in_outage(f) if f.code in ("no_data", "gaps") else f for f in own]


def _lost_minutes(channel: ChannelDay, findings: list[TimedFinding]) -> NDArray[np.bool_]:
    lost = (f.spans or [channel.day] for f in findings if f.code in ("no_data", "gaps"))
    return mask_of(channel.day, (span for spans in lost for span in spans), 1440)


def _in_outage(finding: TimedFinding) -> TimedFinding:
    evidence = finding.evidence | {"scope": "network"}
    return replace(finding, cause=_OUTAGE[0], remedy=_OUTAGE[1], evidence=evidence)
