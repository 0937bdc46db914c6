"""The daily report: what is new, what continues, what has cleared, and every channel's verdict."""

from datetime import date

from metrology.core.errors import NotFoundError
from metrology.core.findings import SEVERITIES
from metrology.core.ids import EVERYTHING, Pattern
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health import selection
from metrology.services.health.incidents import FAULT_CODES, Incident, as_incidents
from metrology.services.health.reading import ChannelDayView, Tally, load_channel_days
from metrology.services.views import View
from metrology.store.health import queries

_VERDICTS = ("do_not_use", "caution", "use")


class DailyReport(View):
    """Each list has the worst first, and then the newest. The other days are assessed ones."""

    day: date
    previous_day: date | None
    next_day: date | None
    tally: Tally
    new: list[Incident]
    continuing: list[Incident]
    cleared: list[Incident]
    channels: list[ChannelDayView]

    @property
    def headline(self) -> str:
        return (
            f"{len(self.new)} new, {len(self.continuing)} continuing, {len(self.cleared)} cleared; "
            f"{self.tally.do_not_use} of {len(self.channels)} channels not to be used"
        )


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
                f"{day} has not been judged", f"use `metrology health run --day {day}`"
            )
        channels = load_channel_days(connection, day, day, pattern, audience, with_psd)
        if not channels and pattern != EVERYTHING:
            raise NotFoundError(f"no channel {pattern} was judged on {day}", "check the pattern")
        ids = selection.visible(connection, pattern, audience)
        today = {
            (row.channel_id, row.code, row.since)
            for row in queries.finding_rows(connection, day, day, ids)
            if row.code in FAULT_CODES
        }
        known = queries.incident_rows(connection, {k[0] for k in today}, {k[1] for k in today})
        found = [row for row in known if (row.channel_id, row.code, row.since) in today]
        incidents = sorted(as_incidents(connection, found, ids, audience, day), key=_urgency)
    return DailyReport(
        day=day,
        previous_day=max((other for other in assessed if other < day), default=None),
        next_day=min((other for other in assessed if other > day), default=None),
        tally=Tally.of(channel.verdict for channel in channels),
        new=[item for item in incidents if item.first_day == day],
        continuing=[item for item in incidents if item.first_day < day <= item.last_day],
        cleared=[item for item in incidents if item.cleared_day == day],
        channels=sorted(channels, key=lambda channel: _VERDICTS.index(channel.verdict)),
    )


def _urgency(incident: Incident) -> tuple[bool, int, int, str, str]:
    severity, age = SEVERITIES.index(incident.finding.severity), -incident.first_day.toordinal()
    return incident.acknowledged, severity, age, incident.channel, incident.code
