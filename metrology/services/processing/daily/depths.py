"""Storing a depth with its event and records, and redoing it when their metadata change."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import Any, Literal

from metrology.core.blob import Blob
from metrology.core.errors import InputError, MetrologyError
from metrology.core.ids import Pattern
from metrology.core.time import Span, now
from metrology.core.waveform import Segment
from metrology.formats.events.quakeml_writer import write_event
from metrology.formats.waveforms.records import write_miniseed
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.depth.near import Speeds
from metrology.processing.depth.stations import DEFAULT_BANDS
from metrology.services.database import Database
from metrology.services.processing.daily.staleness import Outdating
from metrology.services.processing.daily.tasks import DayOutcome
from metrology.services.processing.depth_readings import depth_from_delays, depth_from_sp
from metrology.services.processing.depth_results import LocatedEvent
from metrology.services.processing.depth_waveforms import depth_from_waveforms, records_span
from metrology.services.processing.outputs import ProcessorOutput
from metrology.services.processing.records import FROM_DATABASE, MetadataSource, load_records
from metrology.services.views import View
from metrology.store import processing
from metrology.store.changes import moment_at
from metrology.store.processing import RunInput, StoredRun


class DepthSettings(View):
    """`bands` of None are the published ones. `speeds` of None are the layered model's."""

    method: Literal["waveforms", "delays", "near"]
    model: str = "ak135"
    bands: tuple[FrequencyBand, ...] | None = DEFAULT_BANDS
    speeds: Speeds | None = None
    channel: str = "*"


def store_depth(
    database: Database,
    event: LocatedEvent,
    records: Iterable[Blob | Segment],
    settings: DepthSettings,
    author: str,
    metadata: MetadataSource = FROM_DATABASE,
) -> ProcessorOutput[Any]:
    """Find the event's depth, and store it in place of any earlier one by the same method."""
    if metadata != FROM_DATABASE:
        raise InputError(
            "a stored depth rests on the registry as it is now", "leave out --metadata and --as-of"
        )
    return _find_and_store(database, event, records, settings, author)[0]


def redo_stale_depths(
    database: Database, first: date, last: date, author: str
) -> Iterator[DayOutcome]:
    with database.read() as connection:
        outdating = Outdating(connection)
        runs = processing.load_runs(connection, "depth", None, first, last)
        stale = [run for run in runs if outdating.causes(run)]
    for run in stale:
        with database.read() as connection:
            event, *records = processing.load_files(connection, run)
        settings = DepthSettings(**run.settings)
        try:
            yield _find_and_store(database, LocatedEvent.read(event), records, settings, author)[1]
        except MetrologyError as error:
            yield DayOutcome(run, failure=str(error))


def _find_and_store(
    database: Database,
    event: LocatedEvent,
    records: Iterable[Blob | Segment],
    settings: DepthSettings,
    author: str,
) -> tuple[ProcessorOutput[Any], DayOutcome]:
    # Read first: a change that comes during the work then makes the depth stale, as it may be.
    database.create_if_missing()
    with database.read() as connection:
        change = moment_at(connection)
    time, files = event.origin.time, [Blob("event.xml", write_event(event.event))]
    output: ProcessorOutput[Any]
    if settings.method == "waveforms":
        pattern, span = Pattern.parse(settings.channel), records_span(time)
        segments, instruments = load_records(database, records, pattern, span)
        if instruments.from_headers:
            raise InputError(
                f"{instruments.from_headers[0]} is not in the registry, on which a stored depth "
                "must rest",
                "import its metadata, or leave out --store",
            )
        output = depth_from_waveforms(database, segments, event, settings.model, settings.bands)
        files.append(Blob("records.mseed", write_miniseed(segments)))
        inputs = {RunInput(Pattern(*each.id), each.span) for each in segments}
    else:
        if settings.method == "delays":
            output = depth_from_delays(database, [], event, settings.model)
        else:
            output = depth_from_sp(database, [], settings.speeds, event)
        span, aspects = Span(time, time + timedelta(seconds=1)), ("added", "removed", "position")
        inputs = {RunInput(Pattern(*p.channel[:2]), span, aspects) for p in event.event.picks}
    run = StoredRun(
        *("depth", event.event.id, time.date(), author, now(), change, ""),
        *(tuple(sorted(inputs, key=repr)), settings.model_dump(mode="json"), {}),
    )
    place = {"latitude": event.origin.latitude, "longitude": event.origin.longitude}
    details = output.view.model_dump(mode="json") | place | {"origin_time": time.isoformat()}
    with database.write() as connection:
        earlier = processing.load_runs(connection, "depth", run.name)
        processing.remove_runs(
            connection, (r for r in earlier if r.settings["method"] == settings.method)
        )
        processing.add_run(connection, run, [(time, details)], files)
    return output, DayOutcome(run, [(time, details)], output.view.findings)
