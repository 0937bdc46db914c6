"""The state of the network on one day, and over a month."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from metrology.core.ids import EVERYTHING, ChannelId
from metrology.core.time import Span, now
from metrology.health.diagnoses import Verdict
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health.report import DailyReport, daily_report
from metrology.services.health.selection import visible
from metrology.services.health.states import StateTable, StationStates, state_grid, state_table
from metrology.services.overview.stations import StationView, find_stations
from metrology.store import overview
from metrology.store.health.queries import assessed_days

GRID_DAYS, GRID_STATIONS = 14, 40
_WORST_FIRST = ("do_not_use", "caution", "use", None)


@dataclass(frozen=True)
class Today:
    """`report` and `grid` are None until a day has been assessed. The grid has the worst stations.

    `stations` are those that were open or assessed that day; `verdicts` has the assessed ones.
    """

    report: DailyReport | None
    grid: StateTable | None
    stations: list[StationView]
    verdicts: dict[str, Verdict]


def last_judged_day(database: Database) -> date | None:
    with database.read() as connection:
        return max(assessed_days(connection), default=None)


def has_spectra(database: Database, channel: ChannelId, *, audience: Audience) -> bool:
    with database.read() as connection:
        return audience.sees(channel) and overview.has_spectra(connection, channel)


def load_today(database: Database, day: date | None = None, *, audience: Audience) -> Today:
    """By default, of the last assessed day."""
    day = day or last_judged_day(database)
    report = daily_report(database, day, audience=audience, with_psd=False) if day else None
    grid, verdicts = None, {}
    if report:
        assessed = state_grid(database, last=report.day, audience=audience, days=1).stations
        verdicts = {row.station: row.total.verdict for row in assessed}
        others = sorted(assessed, key=_urgency)[GRID_STATIONS:]
        narrow = _without(audience, (row.station for row in others))
        grid = state_grid(database, last=report.day, audience=narrow, days=GRID_DAYS)
        worst = sorted(grid.stations, key=_urgency)[:GRID_STATIONS]
        grid = grid.model_copy(update={"stations": worst})
    span = Span.of_day(report.day if report else now().date())
    stations = [
        station
        for station in find_stations(database, audience=audience)
        if station.id in verdicts or Span(station.start, station.end).overlaps(span)
    ]
    return Today(report, grid, stations, verdicts)


def load_month(
    database: Database, month: str, audience: Audience, offset: int, limit: int
) -> tuple[StateTable, int]:
    """The month's table for a stretch of the stations ever assessed, and how many those are."""
    with database.read() as connection:
        channels = visible(connection, EVERYTHING, audience).values()
    names = sorted({channel.station_id for channel in channels})
    narrow = _without(audience, names[:offset] + names[offset + limit :])
    return state_table(database, month, audience=narrow), len(names)


def _without(audience: Audience, stations: Iterable[str]) -> Audience:
    """Stations that will not be shown are left out early, for their cells take most time."""
    return Audience(audience.hidden | {tuple(name.split(".")) for name in stations})


def _urgency(row: StationStates) -> tuple[int, int, int]:
    last = row.states[-1]
    rank = _WORST_FIRST.index(last.verdict if last else None)
    return rank, -row.total.do_not_use_days, -row.total.caution_days
