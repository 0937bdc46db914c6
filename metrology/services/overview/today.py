"""The state of the network on one day."""

from dataclasses import dataclass
from datetime import date

from metrology.core.ids import ChannelId
from metrology.core.time import Span, now
from metrology.health.diagnoses import Verdict
from metrology.services.audience import INSIDER, Audience
from metrology.services.database import Database
from metrology.services.health.report import DailyReport, daily_report
from metrology.services.health.states import StateTable, StationStates, state_grid
from metrology.services.overview.stations import StationView, find_stations
from metrology.store import overview
from metrology.store.health.queries import judged_days

GRID_DAYS = 14
_WORST_FIRST = ("do_not_use", "caution", "use", None)


@dataclass(frozen=True)
class Today:
    """`report` and `grid` are None until a day has been judged. The grid has the worst first.

    `stations` are those that were open or judged that day; `verdicts` has the judged ones.
    """

    report: DailyReport | None
    grid: StateTable | None
    stations: list[StationView]
    verdicts: dict[str, Verdict]


def last_judged_day(database: Database) -> date | None:
    with database.read() as connection:
        return max(judged_days(connection), default=None)


def has_spectra(database: Database, channel: ChannelId, audience: Audience = INSIDER) -> bool:
    with database.read() as connection:
        return audience.sees(channel) and overview.has_spectra(connection, channel)


def load_today(database: Database, day: date | None = None, audience: Audience = INSIDER) -> Today:
    """By default, of the last judged day."""
    day = day or last_judged_day(database)
    report = daily_report(database, day, audience=audience, with_psd=False) if day else None
    grid, verdicts = None, {}
    if report:
        grid = state_grid(database, last=report.day, audience=audience, days=GRID_DAYS)
        grid = grid.model_copy(update={"stations": sorted(grid.stations, key=_urgency)})
        verdicts = {row.station: last.verdict for row in grid.stations if (last := row.states[-1])}
    span = Span.of_day(report.day if report else now().date())
    stations = [
        station
        for station in find_stations(database, audience=audience)
        if station.id in verdicts or Span(station.start, station.end).overlaps(span)
    ]
    return Today(report, grid, stations, verdicts)


def _urgency(row: StationStates) -> tuple[int, int, int]:
    last = row.states[-1]
    rank = _WORST_FIRST.index(last.verdict if last else None)
    return rank, -row.total.do_not_use_days, -row.total.caution_days
