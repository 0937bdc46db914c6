"""Which arrays' and quarries' days have to be run, and what each needs."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Literal

from sqlalchemy import Connection

from metrology.core.ids import Pattern, code_matches
from metrology.core.time import Span, now
from metrology.formats.waveforms.archive import Archive, StationDay
from metrology.formats.waveforms.archive_days import files_key
from metrology.inventory.epochs import ChannelEpoch
from metrology.services.processing.daily.setups import ArraySetup, QuarrySetup
from metrology.services.processing.daily.staleness import Outdating
from metrology.services.processing.daily.tasks import ArrayTask, DayTask, QuarryTask, with_margin
from metrology.services.processing.templates import TemplateView
from metrology.services.registry.lookup import matching
from metrology.store import blasts, epochs, processing
from metrology.store.changes import moment_at
from metrology.store.processing import Document, RunKind, StoredRun

Only = Literal["unfinished", "stale"] | None


class DayPlan:
    """One day's tasks. They all see one state of the registry, that of `connection`."""

    def __init__(
        self, connection: Connection, archive: Archive, day: date, only: Only, author: str
    ) -> None:
        self._connection, self._archive, self._day = connection, archive, day
        self._only, self._author = only, author
        self._outdating = Outdating(connection)

    def tasks(
        self, arrays: Sequence[ArraySetup], quarries: Sequence[QuarrySetup]
    ) -> Iterator[DayTask]:
        for array in arrays:
            served = self._epochs(array.patterns, with_margin(self._day))
            sources, key = self._sources(array.patterns, served)
            if run := self._due("array", array.name, array.model_dump(mode="json"), key):
                yield ArrayTask(run, array.patterns, served, sources, array)
        stored = blasts.load_templates(self._connection) if quarries else []
        for quarry in quarries:
            templates = [each for each in stored if each.definition.quarry == quarry.name]
            own = [segment for each in templates for segment in each.segments]
            # Any location and band, because a swap often changes those codes.
            patterns = sorted({Pattern(*s.id[:2], "*", f"*{s.id.channel[-1:]}") for s in own})
            served = self._epochs(patterns, with_margin(self._day))
            sources, key = self._sources(patterns, served)
            views = [TemplateView.of(each).model_dump(mode="json") for each in templates]
            settings = quarry.model_dump(mode="json") | {"templates": views}
            if run := self._due("quarry", quarry.name, settings, key):
                served += [e for s in own for e in self._epochs([Pattern(*s.id)], s.span)]
                unique = list({(e.id, e.span): e for e in served}.values())
                yield QuarryTask(run, patterns, unique, sources, quarry, templates)

    def _epochs(self, patterns: Sequence[Pattern], span: Span) -> list[ChannelEpoch]:
        rows = {r.id: r for each in patterns for r in matching(self._connection, each, span)}
        return [row.epoch for row in epochs.with_responses(self._connection, list(rows.values()))]

    def _sources(
        self, patterns: Sequence[Pattern], served: Sequence[ChannelEpoch]
    ) -> tuple[list[StationDay], str]:
        """The stations' days, with those before and after, and a key of the day's own files.

        The key also changes when a day beside it first has files: a blast just before midnight
        reaches the station after it.
        """
        archive, sources, keys = self._archive, [], []
        for day in (self._day + timedelta(days=shift) for shift in (-1, 0, 1)):
            archive.complete_codes(day, {epoch.id for epoch in served})
            stations = {epoch.id.station_id for epoch in served}
            for station in sorted(stations.union(*(archive.stations(day, p) for p in patterns))):
                own = [p for p in patterns if all(map(code_matches, p, station.split(".", 1)))]
                # One request for the station, as narrow as its patterns have in common.
                common = (
                    c.pop() if len(c := set(each)) == 1 else "*" for each in zip(*own, strict=True)
                )
                source, key = archive.listed_day(station, day, Pattern(*common))
                sources.append(source)
                keys.append(key if day == self._day else str(key == files_key([])))
        return sources, hashlib.sha256(repr(keys).encode()).hexdigest()[:16] if all(keys) else ""

    def _due(self, kind: RunKind, name: str, settings: Document, key: str) -> StoredRun | None:
        """The run to be made; None if the stored one may stand."""
        change = moment_at(self._connection)
        run = StoredRun(kind, name, self._day, self._author, now(), change, key, (), settings, {})
        stored = processing.load_runs(self._connection, kind, name, self._day, self._day)
        if self._only is None or not stored:
            return None if self._only == "stale" else run
        # A quarry that is stale only through an array needs grading again, but no new scan.
        if self._outdating.causes(replace(stored[0], summary={})):
            return run
        grown = stored[0].files_key != key if key else not stored[0].summary["complete"]
        changed = grown or stored[0].settings != settings
        return run if self._only == "unfinished" and changed else None
