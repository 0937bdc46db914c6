"""The units of work: an array's or a quarry's day. They need no database, and run anywhere."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

from metrology.core.errors import InputError, MetrologyError
from metrology.core.findings import Finding
from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.core.waveform import Segment
from metrology.formats.waveforms.archive import StationDay
from metrology.formats.waveforms.records import merge
from metrology.inventory.epochs import ChannelEpoch
from metrology.processing.blast.association import join_detections
from metrology.processing.blast.scan import scan
from metrology.services.processing.blast_scan import blast_views, scan_findings, scan_views
from metrology.services.processing.daily.setups import ArraySetup, QuarrySetup
from metrology.services.processing.pairing import pair_templates
from metrology.services.processing.pmcc import FamilyView, search_array
from metrology.services.processing.records import InstrumentLookup
from metrology.store.blasts import StoredTemplate
from metrology.store.processing import Document, RunInput, StoredRun

#: Read from the days before and after, so that a signal at midnight is whole.
MARGIN = timedelta(minutes=15)


def with_margin(day: date) -> Span:
    whole = Span.of_day(day)
    return Span(whole.lower - MARGIN, whole.upper + MARGIN)


@dataclass(frozen=True)
class DayOutcome:
    """`run` is ready to be stored, unless there is a `failure`."""

    run: StoredRun
    results: Sequence[tuple[datetime, Document]] = ()
    findings: Sequence[Finding] = field(default=())
    failure: str = ""


@dataclass(frozen=True)
class DayTask(ABC):
    """`planned` is the run without its inputs and summary. `sources` are the stations' days."""

    planned: StoredRun
    patterns: Sequence[Pattern]
    epochs: Sequence[ChannelEpoch]
    sources: Sequence[StationDay]

    def run(self) -> DayOutcome:
        try:
            return self._process(self._segments())
        except (MetrologyError, OSError) as error:
            return self.failed(str(error))

    def failed(self, reason: str) -> DayOutcome:
        return DayOutcome(self.planned, failure=reason)

    @abstractmethod
    def _process(self, segments: list[Segment]) -> DayOutcome: ...

    def _segments(self) -> list[Segment]:
        span, parts = with_margin(self.planned.day), []
        for recording in (each for source in self.sources for each in source.recordings()):
            if any(pattern.matches(recording.id) for pattern in self.patterns):
                # Copies, so that a margin does not keep the whole of its own day in memory.
                cuts = filter(None, (segment.cut(span) for segment in recording.segments))
                parts += [replace(cut, samples=cut.samples.copy()) for cut in cuts]
        if not any(part.span.overlaps(Span.of_day(self.planned.day)) for part in parts):
            raise InputError("the archive has no data for it", "check the day and --data")
        return merge(parts)

    def _outcome(
        self,
        inputs: Sequence[RunInput],
        summary: Document,
        results: Sequence[tuple[datetime, Document]],
        findings: Sequence[Finding],
    ) -> DayOutcome:
        run = replace(self.planned, inputs=tuple(dict.fromkeys(inputs)), summary=summary)
        return DayOutcome(run, results, findings)


@dataclass(frozen=True)
class ArrayTask(DayTask):
    setup: ArraySetup

    def _process(self, segments: list[Segment]) -> DayOutcome:
        day, span = Span.of_day(self.planned.day), with_margin(self.planned.day)
        result = search_array(segments, InstrumentLookup(self.epochs), self.setup.options).view
        inputs = [RunInput(Pattern.parse(id), span) for id in result.array.elements]
        # A channel that had data but no metadata joins the array once it is imported.
        inputs += [RunInput(Pattern(*each.id), span, ("added", "position")) for each in segments
                   if str(each.id) not in result.array.elements]  # fmt: skip
        summary = result.model_dump(mode="json", exclude={"families"})
        summary["complete"] = _is_complete(segments, day)
        own = [(f.start, f.model_dump(mode="json")) for f in result.families if _belongs(f, day)]
        return self._outcome(inputs, summary, own, result.findings)


@dataclass(frozen=True)
class QuarryTask(DayTask):
    """Its blasts are `seismic_only` until they are graded against the arrays' stored families."""

    setup: QuarrySetup
    templates: Sequence[StoredTemplate]

    def _process(self, segments: list[Segment]) -> DayOutcome:
        day, instruments = Span.of_day(self.planned.day), InstrumentLookup(self.epochs)
        channels = instruments.channels(segments)
        pairings, findings = pair_templates(self.templates, channels, instruments)
        scans = scan(pairings, self.setup.separation_s)
        found = join_detections([detection for each in scans for detection in each.detections])
        blasts = [blast for blast in found if day.contains(blast.best.origin_time)]
        used = list(dict.fromkeys(c for each in pairings for pair in each.pairs for c in pair))
        findings += [*instruments.findings(used), *scan_findings(scans, blasts)]
        inputs = [
            RunInput(Pattern(*recorded.segment.id), channel.span)
            for channel in used
            for recorded in channel.data_segments
        ]
        scanned = {each.pattern for each in inputs}
        summary = {
            "templates": [each.model_dump(mode="json") for each in scan_views(scans)],
            "complete": _is_complete([s for s in segments if Pattern(*s.id) in scanned], day),
        }
        views = blast_views(blasts, pairings)
        own = [(each.origin_time, each.model_dump(mode="json")) for each in views]
        return self._outcome(inputs, summary, own, findings)


def _belongs(family: FamilyView, day: Span) -> bool:
    """To the day of its peak; a long one also to a day that it reaches far into."""
    inside = min(family.end, day.upper) - max(family.start, day.lower)
    return day.contains(family.peak_time) or inside > MARGIN / 2


def _is_complete(segments: Sequence[Segment], day: Span) -> bool:
    return {each.id for each in segments} == {each.id for each in segments if each.span.covers(day)}
