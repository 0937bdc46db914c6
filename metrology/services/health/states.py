"""The state of each station: day by day over a month, or month by month over a year."""

import calendar
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import EVERYTHING, Pattern
from metrology.formats.tables.sheets import Value, write_csv, write_xlsx
from metrology.health.diagnoses import DIAGNOSES, Verdict
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health import selection
from metrology.services.views import View
from metrology.store.health import queries
from metrology.store.health.records import StationDayRow

_LONGEST_GRID_DAYS = 366
MARKS: dict[Verdict, str] = {"use": "U", "caution": "C", "do_not_use": "X"}


class State(View):
    """A station's day takes its worst channel's verdict; state of health does not count.

    `verdict` is the worst day's, and `availability_percent` the mean over channels and days.
    """

    verdict: Verdict
    availability_percent: float
    use_days: int
    caution_days: int
    do_not_use_days: int


class StationStates(View):
    """`states` has one for each column, None where not assessed. `fault_days` is by code."""

    station: str
    channels: int
    total: State
    states: list[State | None]
    fault_days: dict[str, int]


class StateTable(View):
    """`columns` are days (2024-03-01) or months (2024-03)."""

    first_day: date
    last_day: date
    columns: list[str]
    stations: list[StationStates]


def state_grid(
    database: Database,
    first: date | None = None,
    last: date | None = None,
    pattern: Pattern = EVERYTHING,
    days: int = 30,
    *,
    audience: Audience,
) -> StateTable:
    """Stations by days; by default the `days` up to the last assessed one."""
    with database.read() as connection:
        first, last = selection.period(connection, first, last, days)
    if (last - first).days >= _LONGEST_GRID_DAYS:
        raise InputError(f"{first} to {last} is over {_LONGEST_GRID_DAYS} days", "ask year by year")
    return _table(database, first, last, pattern, audience, date.isoformat)


def state_table(
    database: Database, period: str, pattern: Pattern = EVERYTHING, *, audience: Audience
) -> StateTable:
    """The monthly table for a `period` such as 2024-03, or the yearly summary for 2024."""
    try:
        year, *month = map(int, period.split("-", 1))
        first = date(year, month[0] if month else 1, 1)
    except (ValueError, OverflowError):
        raise InputError(f"{period!r} is not a month or a year", "write 2024-03 or 2024") from None
    if month:
        last = first.replace(day=calendar.monthrange(year, first.month)[1])
        return state_grid(database, first, last, pattern, audience=audience)
    return _table(database, first, date(year, 12, 31), pattern, audience, lambda d: str(d)[:7])


def _table(
    database: Database,
    first: date,
    last: date,
    pattern: Pattern,
    audience: Audience,
    column_of: Callable[[date], str],
) -> StateTable:
    labels = {day: column_of(day) for day in selection.each_day(first, last)}
    found: dict[str, dict[str, list[StationDayRow]]] = defaultdict(lambda: defaultdict(list))
    faults: dict[str, dict[str, int]] = defaultdict(dict)
    with database.read() as connection:
        ids = selection.visible(connection, pattern, audience)
        for row in queries.station_days(connection, first, last, ids):
            found[f"{row.network}.{row.station}"][labels[row.day]].append(row)
        for fault in queries.station_faults(connection, first, last, ids):
            faults[f"{fault.network}.{fault.station}"][fault.code] = fault.days
    columns = list(dict.fromkeys(labels.values()))
    stations = []
    for name, cells in sorted(found.items()):
        every = [day for cell in cells.values() for day in cell]
        stations.append(
            StationStates(
                station=name,
                channels=max(day.channels for day in every),
                total=_state(every),
                states=[_state(cells[column]) if column in cells else None for column in columns],
                fault_days=dict(sorted(faults[name].items(), key=lambda item: (-item[1], item[0]))),
            )
        )
    return StateTable(first_day=first, last_day=last, columns=columns, stations=stations)


def _state(days: Sequence[StationDayRow]) -> State:
    bad = doubtful = 0
    available = 0.0
    for day in days:
        available += day.availability_percent
        bad += day.do_not_use > 0
        doubtful += day.caution > 0 and not day.do_not_use
    return State(
        verdict="do_not_use" if bad else "caution" if doubtful else "use",
        availability_percent=round(available / len(days), 2),
        use_days=len(days) - bad - doubtful,
        caution_days=doubtful,
        do_not_use_days=bad,
    )


def table_cells(table: StateTable) -> tuple[list[str], list[list[Value]]]:
    """A day's cell has the mark of its verdict, and a month's its availability."""
    by_day = len(table.columns[0]) > len("2024-03")
    header = ["Station", "Channels", "Available %", "Use (U)", "Caution (C)", "Do not use (X)"]
    header += [str(int(c[-2:])) if by_day else f"{c} %" for c in table.columns] + ["Faults (days)"]
    rows: list[list[Value]] = []
    for row in table.stations:
        total = row.total
        cells: list[Value] = [
            (MARKS[state.verdict] if by_day else state.availability_percent) if state else None
            for state in row.states
        ]
        faults = ", ".join(f"{DIAGNOSES[code].title} ({n})" for code, n in row.fault_days.items())
        counts = total.use_days, total.caution_days, total.do_not_use_days
        rows.append(
            [row.station, row.channels, total.availability_percent, *counts, *cells, faults]
        )
    return header, rows


def table_file(table: StateTable, format: str) -> Blob:
    name = f"states-{table.first_day}-{table.last_day}"
    if format == "xlsx":
        return Blob(f"{name}.xlsx", write_xlsx(*table_cells(table), name))
    if format == "csv":
        return Blob(f"{name}.csv", write_csv(*table_cells(table)))
    raise InputError(f"a state table cannot be written as {format!r}", "use csv or xlsx")
