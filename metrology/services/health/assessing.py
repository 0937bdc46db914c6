"""Assessing a day and storing it in one transaction, and keeping the later days in step."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date

from sqlalchemy import Connection

from metrology.core.ids import ChannelId, Pattern
from metrology.health.assessment import Assessment, assess_day
from metrology.health.baseline import RELEARN_DAYS, Baseline
from metrology.health.channel_day import ChannelDay
from metrology.health.measurement import DayMetrics, DayResult
from metrology.services.database import Database
from metrology.services.health.audited import findings_of_day
from metrology.store.health import days, queries


def store_day(
    database: Database,
    day: date,
    fresh: list[tuple[DayResult, str | None]],
    replaces: Callable[[ChannelId], bool],
    author: str,
    pattern: Pattern,
    files_keys: Mapping[str, str],
) -> list[Assessment]:
    """Put `fresh`, each with its metadata key, in place of the stored channels it `replaces`.

    The day's other channels stay, and are assessed again with the new ones as references.
    `files_keys` has the state of the files of each station whose `pattern` channels were read.
    """
    review(database, before=day)
    with database.write() as connection:
        left_before = days.load_baselines(connection, day)
        stored = days.load_measurements(connection, day)
        kept = {channel: item for channel, item in stored.items() if not replaces(channel)}
        fresh = [(item, key) for item, key in fresh if item.measurement.id not in kept]
        numbers = days.save_channels(connection, (item.measurement.id for item, _ in fresh))
        days.remove_channels(connection, day, (numbers[c] for c in stored.keys() - kept.keys()))
        days.add_measured(connection, fresh, numbers)
        measurements = [*kept.values(), *(item.measurement for item, _ in fresh)]
        assessments = _assess(connection, day, measurements, left_before)
        read = (item.id for item in measurements if item.id.station_id in files_keys)
        keys = {numbers[c]: files_keys[c.station_id] for c in read if pattern.matches(c)}
        days.save_origin(connection, day, author, keys)
        return assessments


def review(database: Database, before: date = date.max) -> int:
    """Assess again, without waveforms, the days whose past has changed; and say how many."""
    count = 0
    while database.exists:
        with database.write() as connection:
            if (day := days.first_to_review(connection, before)) is None:
                break
            measurements = list(days.load_measurements(connection, day).values())
            _assess(connection, day, measurements, days.load_baselines(connection, day))
        count += 1
    return count


def _assess(
    connection: Connection,
    day: date,
    measurements: list[DayMetrics],
    left_before: dict[int, Baseline],
) -> list[Assessment]:
    numbers = days.channel_numbers(connection)
    past = days.baselines_before(connection, day, (numbers[item.id] for item in measurements))
    accepted = queries.levels_accepted(connection, day)

    def baseline(channel: ChannelId) -> Baseline:
        last_day, found = past.get(numbers[channel], (day, Baseline()))
        if accepted.get(numbers[channel], date.min) >= last_day:
            found = found.without_levels()
        # Nothing says that a fault lasted through months that were never looked at.
        return replace(found, open_since={}) if (day - last_day).days > RELEARN_DAYS else found

    assessments = assess_day(
        (ChannelDay(item, baseline(item.id)) for item in measurements),
        findings_of_day(connection, day, numbers),
    )
    days.save_assessments(connection, day, assessments, numbers)
    left = {numbers[assessment.id]: assessment.baseline for assessment in assessments}
    changed = [
        number for number in left | left_before if left.get(number) != left_before.get(number)
    ]
    days.ask_review_after(connection, day, changed)
    return assessments
