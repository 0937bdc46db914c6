"""The daily report: what is new, what continues, what has cleared, and every channel's verdict."""

from datetime import date

from metrology.core.errors import NotFoundError
from metrology.core.findings import SEVERITIES
from metrology.core.ids import EVERYTHING, Pattern
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health import selection
from metrology.services.health.groups import IncidentGroup, group_incidents, group_key
from metrology.services.health.incidents import FAULT_CODES, Incident, as_incidents
from metrology.services.health.reading import ChannelDayView, Tally, load_channel_days
from metrology.services.views import View
from metrology.store.health import queries

_VERDICTS = ("do_not_use", "caution", "use")
_HEADINGS = {
    "network": "Whole network",
    "sensor": "Sensors",
    "clock": "Clocks",
    "data": "Missing data",
    "metadata": "Metadata",
}


class DailyReport(View):
    """`groups` has the day's faults by station and cause, and the next three lists by channel.

    Those have the worst first, and then the newest. The other days are assessed ones. `run_by` is
    who started the last run of the day, if that is known.
    """

    day: date
    previous_day: date | None
    next_day: date | None
    run_by: str | None
    tally: Tally
    groups: list[IncidentGroup]
    cleared_groups: list[IncidentGroup]
    new: list[Incident]
    continuing: list[Incident]
    cleared: list[Incident]
    channels: list[ChannelDayView]

    @property
    def headline(self) -> str:
        count = len({station for group in self.groups for station in group.stations})
        faults = f"faults at {count} station{'s' * (count != 1)}" if count else "no faults"
        if any(group.station is None for group in self.groups):
            faults = "network-wide outage"
        return (
            f"{faults}; by channel {len(self.new)} new, {len(self.continuing)} continuing, "
            f"{len(self.cleared)} cleared; "
            f"{self.tally.do_not_use} of {len(self.channels)} channels not to be used"
        )

    @property
    def sections(self) -> dict[str, list[IncidentGroup]]:
        """`groups` under their headings."""
        return group_by(
            self.groups, lambda g: "Acknowledged" if g.acknowledged else _HEADINGS[g.subject]
        )

    def incidents_of(self, group: IncidentGroup) -> list[Incident]:
        listed = self.cleared if group.status == "cleared" else self.new + self.continuing
        return [incident for incident in listed if group_key(incident) == group.key]


def daily_report(
    database: Database,
    day: date | None = None,
    pattern: Pattern = EVERYTHING,
    with_psd: bool = True,
    *,
    audience: Audience,
) -> DailyReport:
    """By default, of the last assessed day."""
    with database.read() as connection:
        day, assessed = day or selection.latest_day(connection), queries.assessed_days(connection)
        if day not in assessed:
            raise NotFoundError(
                f"{day} has not been assessed", f"use `metrology health run --day {day}`"
            )
        channels = load_channel_days(connection, day, day, pattern, audience, with_psd)
        if not channels and pattern != EVERYTHING:
            raise NotFoundError(f"no channel {pattern} was assessed on {day}", "check the pattern")
        ids = selection.visible(connection, pattern, audience)
        today = {
            (row.channel_id, row.code, row.since)
            for row in queries.finding_rows(connection, day, day, ids)
            if row.code in FAULT_CODES
        }
        known = queries.incident_rows(connection, {k[0] for k in today}, {k[1] for k in today})
        found = [row for row in known if (row.channel_id, row.code, row.since) in today]
        incidents = sorted(as_incidents(connection, found, ids, audience, day), key=_urgency)
        run_by = queries.run_author(connection, day)
    present = [item for item in incidents if item.first_day <= day <= item.last_day]
    cleared = [item for item in incidents if item.cleared_day == day]
    return DailyReport(
        run_by=run_by,
        groups=group_incidents(present, day),
        cleared_groups=group_incidents(cleared, day),
        day=day,
        previous_day=max((other for other in assessed if other < day), default=None),
        next_day=min((other for other in assessed if other > day), default=None),
        tally=Tally.of(channel.verdict for channel in channels),
        new=[item for item in incidents if item.first_day == day],
        continuing=[item for item in incidents if item.first_day < day <= item.last_day],
        cleared=cleared,
        channels=sorted(channels, key=lambda channel: _VERDICTS.index(channel.verdict)),
    )


def _urgency(incident: Incident) -> tuple[bool, int, int, str, str]:
    severity, age = SEVERITIES.index(incident.finding.severity), -incident.first_day.toordinal()
    return incident.acknowledged, severity, age, incident.channel, incident.code
