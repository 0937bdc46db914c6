"""What the daily runs of health and of the processors share: their days and their archive."""

from datetime import date, timedelta

from metrology.core.errors import InputError
from metrology.core.time import now
from metrology.formats.waveforms.archive import Archive, open_archive
from metrology.services.health.selection import each_day, require_order
from metrology.services.health.settings import load_health_settings

_FIRST_DAY = date(1900, 1, 1)


def requested_days(first: date | None, last: date | None) -> list[date]:
    """Without `first`, yesterday; without `last`, that one day."""
    today = now().date()
    first = first or today - timedelta(days=1)
    last = last or first
    require_order(first, last)
    if first < _FIRST_DAY or last > today:
        wrong = first if first < _FIRST_DAY else last
        raise InputError(f"there can be no records of {wrong}", "give a day from 1900 to today")
    return each_day(first, last)


def configured_archive(source: str | None, timeout_s: float, retries: int) -> Archive:
    """`source`, or else the archive that the settings name."""
    if not (source := source or load_health_settings().health_data):
        raise InputError("no archive is named", "give --data, or set METROLOGY_HEALTH_DATA")
    return open_archive(source, timeout_s, retries)
