"""Incidents gathered into one group for each station and cause, as the report lists them."""

from collections.abc import Iterable
from datetime import date
from typing import Literal, get_args

from metrology.core.findings import SEVERITIES, Severity
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.health.diagnoses import DIAGNOSES, Subject
from metrology.health.spans import joined
from metrology.inventory.nesting import group_by
from metrology.services.health.incidents import Incident
from metrology.services.views import View

_SUBJECTS: tuple[str, ...] = ("network", *get_args(Subject))


class IncidentGroup(View):
    """One cause at one station or, with a `station` of None, an outage of many.

    It is `new` if any of its incidents is. The texts are those of the gravest, on `channel`.
    Without `spans` it concerns the whole day.
    """

    station: str | None
    code: str
    title: str
    subject: Subject | Literal["network"]
    severity: Severity
    status: Literal["new", "continuing", "cleared"]
    first_day: date
    acknowledged: bool
    stations: list[str]
    channels: list[str]
    channel: str
    message: str
    cause: str
    remedy: str
    spans: list[Span]

    @property
    def key(self) -> tuple[str | None, str | None]:
        return (self.station, self.code) if self.station else (None, None)

    @property
    def label(self) -> str:
        """What it concerns, in a few characters."""
        if self.station is None:
            return f"{len(self.stations)} stations"
        sensors = {name.rpartition(".")[0] for name in self.channels}
        if len(sensors) > 1 or len(self.channels) > 3:
            return f"{self.station} ({len(self.channels)} channels)"
        return ",".join([self.channels[0], *(c.rpartition(".")[2] for c in self.channels[1:])])

    @property
    def when(self) -> str:
        """The first spans, as times of day."""
        shown = [clock_times(span) for span in self.spans[:2]]
        return ", ".join(shown) + (f" and {len(self.spans) - 2} more" if self.spans[2:] else "")


def clock_times(span: Span) -> str:
    start, end = f"{span.lower:%H:%M}", f"{span.upper:%H:%M}"
    end = "24:00" if span.upper.date() > span.lower.date() else end
    return start if start == end else f"{start} to {end}"


def group_key(incident: Incident) -> tuple[str | None, str | None]:
    """The station and the code; neither for an outage."""
    if incident.finding.evidence.get("scope") == "network":
        return None, None
    return ChannelId.parse(incident.channel).station_id, incident.code


def group_incidents(incidents: Iterable[Incident], day: date) -> list[IncidentGroup]:
    """An outage first, then sensor faults; the acknowledged last."""
    members = group_by(incidents, group_key).items()
    return sorted((_group(station, own, day) for (station, _), own in members), key=_urgency)


def _group(station: str | None, incidents: list[Incident], day: date) -> IncidentGroup:
    worst = min(incidents, key=lambda i: (SEVERITIES.index(i.finding.severity), i.channel))
    channels = sorted({incident.channel for incident in incidents})
    stations = sorted({ChannelId.parse(channel).station_id for channel in channels})
    spans = [incident.finding.spans for incident in incidents]
    found, is_new = worst.finding, any(incident.first_day == day for incident in incidents)
    lost = "sent no data" if not all(spans) else "have the same gap"
    return IncidentGroup(
        station=station,
        code=worst.code,
        title=worst.title if station else "Network-wide outage",
        subject=DIAGNOSES[worst.code].subject if station else "network",
        severity=found.severity,
        status="cleared" if worst.cleared_day == day else "new" if is_new else "continuing",
        first_day=min(incident.first_day for incident in incidents),
        acknowledged=all(incident.acknowledged for incident in incidents),
        stations=stations,
        channels=channels,
        channel=worst.channel,
        message=found.message if station else f"{len(stations)} stations {lost}.",
        cause=found.cause,
        remedy=found.remedy,
        spans=list(joined(span for own in spans for span in own)) if all(spans) else [],
    )


def _urgency(group: IncidentGroup) -> tuple[bool, int, bool, int, str, str]:
    rank = _SUBJECTS.index(group.subject), group.status != "new", SEVERITIES.index(group.severity)
    return group.acknowledged, *rank, group.code, group.station or ""
