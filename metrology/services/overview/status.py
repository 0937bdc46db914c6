"""What a monitoring system asks."""

from dataclasses import dataclass, field
from datetime import date

from metrology.services.access.audience import Audience
from metrology.services.calibration.reading import list_calibrations
from metrology.services.database import Database
from metrology.services.health.reading import Tally
from metrology.services.health.report import daily_report
from metrology.services.overview.today import last_judged_day
from metrology.store import jobs
from metrology.store.changes import latest_change_time


@dataclass(frozen=True)
class ServiceStatus:
    """`tally` and `incidents` are those of `last_day`, the last that was assessed."""

    proposals: int
    unfinished_fits: int
    last_day: date | None = None
    incidents: int = 0
    tally: Tally = field(default_factory=Tally)


def check_alive(database: Database) -> None:
    """Raises if the database cannot be read."""
    with database.read() as connection:
        latest_change_time(connection)


def load_status(database: Database, *, audience: Audience) -> ServiceStatus:
    proposals = list_calibrations(database, statuses=["proposed"], audience=audience, limit=0).total
    with database.read() as connection:
        fits = len(jobs.unfinished(connection))
    if (day := last_judged_day(database)) is None:
        return ServiceStatus(proposals, fits)
    report = daily_report(database, day, audience=audience, with_psd=False)
    return ServiceStatus(
        proposals, fits, report.day, len(report.new + report.continuing), report.tally
    )
