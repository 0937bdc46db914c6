"""How the epochs of a file join those already held. Each function deals with one code."""

import hashlib
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import datetime, timedelta
from typing import Any, Generic, TypeVar

import numpy as np

from metrology.core.errors import ConflictError, InputError
from metrology.core.findings import Finding, Severity
from metrology.core.time import ALWAYS, LATEST, Span
from metrology.inventory.epochs import (
    GEOMETRY,
    ChannelEpoch,
    Epoch,
    NetworkEpoch,
    StationEpoch,
    differing_fields,
)
from metrology.inventory.nesting import parent_of
from metrology.response.model import Response

E = TypeVar("E", NetworkEpoch, StationEpoch, ChannelEpoch)

#: Files round the same sensitivity or curve differently by up to this much.
_ROUNDING = 1e-3
#: An implied station epoch shorter than this is a rounded date, not a period of operation.
_SLIVER = timedelta(days=1)


@dataclass(frozen=True)
class MergeEntry(Generic[E]):
    """An epoch, the digest it had in its file, and that file's name if it is being imported.

    A `partial` one comes from a format that says only part of what StationXML can.
    """

    epoch: E
    source: str | None
    file: str | None = None
    partial: bool = False

    def over(self, span: Span) -> "MergeEntry[E]":
        return self if span == self.epoch.span else replace(self, epoch=self.epoch.over(span))

    def __str__(self) -> str:
        return f"{self.epoch.span} ({self.file or 'in the database'})"


def known_sources(source: str | None) -> set[str | None]:
    """A stored source and, for an epoch made from several files, that of the last file alone."""
    return {source, source and source.partition(" ")[0]}


#: The epochs of one code, for each file of an import.
Batches = Sequence[Sequence[MergeEntry[E]]]


@dataclass
class Merger:
    """Overlaps are always trimmed; without `trim`, each is also one of the `conflicts`.

    With `replaces`, a file's dates stand over stored ones, and that is no conflict.
    """

    trim: bool = False
    replaces: bool = False
    findings: list[Finding] = field(default_factory=list)
    conflicts: list[ConflictError] = field(default_factory=list)

    def news(
        self, files: Batches[E], is_known: Callable[[MergeEntry[E]], bool]
    ) -> tuple[list[MergeEntry[E]], list[MergeEntry[E]]]:
        """What the files of one import say together, as the epochs that are new and the rest.

        The files are joined before the database is consulted. An epoch that loses to another
        therefore loses on every import, and is never taken for news.
        """
        trial = Merger(self.trim)
        together: list[MergeEntry[E]] = []
        for entries in files:
            together = trial._join(together, trial._settled(entries))
        new = [entry for entry in together if not is_known(entry)]
        if new:
            self.findings += trial.findings
            self.conflicts += trial.conflicts
        return new, [entry for entry in together if is_known(entry)]

    def networks(
        self, held: Sequence[MergeEntry[NetworkEpoch]], files: Batches[NetworkEpoch]
    ) -> list[MergeEntry[NetworkEpoch]]:
        """Data centres date one network differently, so overlapping epochs become one."""
        merged = list(held)
        for new in (entry for file in files for entry in file):
            if any(old.source == new.source for old in merged):
                continue
            same = [old for old in merged if _meet(old.epoch, new.epoch)]
            merged = [old for old in merged if all(old is not other for other in same)]
            # A stated epoch with the same start corrects the old one, and its end too.
            corrected = [
                old
                for old in same
                if _corrects(new.epoch, old.epoch)
                or (self.replaces and not new.epoch.inferred and old.file is None)
            ]
            rivals = [new] + [old for old in same if all(old is not other for other in corrected)]
            best = min(rivals, key=lambda entry: (entry.epoch.inferred, entry.epoch.span.lower))
            if best is new and corrected:
                best = self._completed(new, corrected[0])
            span = best.epoch.span
            for rival in rivals:
                span = span.hull(rival.epoch.span)
            merged.append(best.over(span))
        return merged

    def stations(
        self, held: Sequence[MergeEntry[StationEpoch]], files: Batches[StationEpoch]
    ) -> list[MergeEntry[StationEpoch]]:
        """An epoch that a file only implies fills the time that no stated one covers."""
        stated = [old for old in held if not old.epoch.inferred]
        sources = {source for old in stated for source in known_sources(old.source)}
        new, _ = self.news(list(map(self._stated, files)), lambda entry: entry.source in sources)
        stated = self._join(stated, new)
        implied = [entry for own in (held, *files) for entry in own if entry.epoch.inferred]
        if not implied:
            return stated
        filler, span = implied[0], implied[0].epoch.span
        for entry in implied:
            span = span.hull(entry.epoch.span)
            filler = (
                entry
                if filler.epoch.latitude is None and entry.epoch.latitude is not None
                else filler
            )
        gaps = [span]
        for entry in stated:
            gaps = [rest for gap in gaps for rest in gap.without(entry.epoch.span)]
        return stated + [
            _placed(filler.over(gap), stated)
            for gap in gaps
            if not stated or gap.upper - gap.lower > _SLIVER
        ]

    def channels(
        self,
        held: Sequence[MergeEntry[ChannelEpoch]],
        incoming: Sequence[MergeEntry[ChannelEpoch]],
        derived: Collection[Span],
    ) -> list[MergeEntry[ChannelEpoch]]:
        """`incoming` is from `news`. `derived` are the spans of served epochs that were cut from
        longer declared ones."""
        return self._join(held, incoming, derived)

    def _stated(self, file: Sequence[MergeEntry[StationEpoch]]) -> list[MergeEntry[StationEpoch]]:
        """Files that were joined from several repeat a station once for each of its channels."""
        last = {new.epoch.span: new for new in file if not new.epoch.inferred}
        for entry in (entry for entry in file if not entry.epoch.inferred):
            if differing := differing_fields(entry.epoch, last[entry.epoch.span].epoch):
                message = f"the epoch {entry} comes twice and differs in {', '.join(differing)}"
                remedy = "the last one stands; remove it from the file if it is the wrong one"
                self._note("epoch_repeated", "warning", entry.epoch, message, remedy)
        return list(last.values())

    def _join(
        self,
        held: Sequence[MergeEntry[E]],
        incoming: Sequence[MergeEntry[E]],
        derived: Collection[Span] = (),
    ) -> list[MergeEntry[E]]:
        sources = {old.source for old in held}
        kept, added = list(held), []
        for new in (new for new in incoming if new.source not in sources):
            span = new.epoch.span
            known = next((old for old in held if _is_version(old.epoch, new.epoch)), None)
            # A file corrects what is stored, but two files of one import must agree.
            if known and span not in derived and (not known.file or _agree(known.epoch, new.epoch)):
                kept = [old for old in kept if old is not known]
            known = known or next((old for old in held if old.epoch.span.overlaps(span)), None)
            added.append(self._completed(new, known) if known else new)
        for new in added:
            kept = self._without(kept, new, expected=self.replaces or new.epoch.span in derived)
        return kept + added

    def _settled(self, incoming: Sequence[MergeEntry[E]]) -> list[MergeEntry[E]]:
        """One file's epochs without repeats or overlaps.

        Of two that overlap, the one that starts later stands; failing that the shorter one, and
        then the one that is listed last.
        """
        distinct = {new.source: new for new in incoming}.values()
        settled: list[MergeEntry[E]] = []
        running: list[MergeEntry[E]] = []
        for new in sorted(distinct, key=_start_then_longest):
            start = new.epoch.span.lower
            settled += [old for old in running if old.epoch.span.upper <= start]
            running = [old for old in running if old.epoch.span.upper > start]
            running = self._without(running, new)
            running.append(new)
        return settled + running

    def _without(
        self, entries: Sequence[MergeEntry[E]], new: MergeEntry[E], expected: bool = False
    ) -> list[MergeEntry[E]]:
        """What is left of the entries outside `new`. An overlap is reported unless `expected`."""
        left: list[MergeEntry[E]] = []
        for old in entries:
            rest = old.epoch.span.without(new.epoch.span)
            left += map(old.over, rest)
            if expected or not old.epoch.span.overlaps(new.epoch.span):
                continue
            both = f"the epoch {old} overlaps the epoch {new}"
            if self.trim:
                kept = " and ".join(map(str, rest)) or "nothing"
                message = f"{both}; the second stands, and the first keeps {kept}"
                self._note("overlap_trimmed", "warning", old.epoch, message, "check the dates")
            else:
                remedy = "mend the dates, or import with --on-overlap trim"
                self.conflicts.append(ConflictError(f"{old.epoch.label}: {both}", remedy))
        return left

    def _completed(self, new: MergeEntry[E], old: MergeEntry[E]) -> MergeEntry[E]:
        """What the new epoch leaves unsaid is taken from the old."""
        epoch: Any = new.epoch
        known: Any = old.epoch
        is_channel = isinstance(epoch, ChannelEpoch)
        inherits = not is_channel or _same_start(epoch.span, known.span) or _alike(epoch, known)
        if new.partial and inherits:
            said = {
                item.name: value
                for item in fields(epoch)
                if item.compare and (value := getattr(epoch, item.name)) not in (None, ())
            }
            epoch = replace(known, **said)
        if is_channel and epoch.latitude is None and known.latitude is not None:
            epoch = replace(epoch, **{name: getattr(known, name) for name in GEOMETRY[:4]})
        if is_channel and inherits:
            epoch = self._completed_channel(epoch, known, new.partial)
        if known.restricted and not epoch.restricted:
            message = "it stays restricted, although the file does not say so"
            remedy = "if it is public now, run `metrology station restrict --lift`"
            self._note("still_restricted", "info", epoch, message, remedy)
            epoch = replace(epoch, restricted=True)
        if old.file is None or epoch is new.epoch:
            return replace(new, epoch=epoch)
        # Made from two files of one import, it is news when either of them changes.
        source = f"{new.source} {hashlib.sha256(str(old.source).encode()).hexdigest()}"
        return MergeEntry(epoch, source, new.file, new.partial and (old.partial or not inherits))

    def _completed_channel(
        self, new: ChannelEpoch, old: ChannelEpoch, partial: bool
    ) -> ChannelEpoch:
        for role in ("sensor", "logger"):
            if partial and getattr(old, role) and not getattr(new, role).identity:
                new = new.equipped(role, getattr(old, role))
        if old.response is None or (new.response and new.response.stages):
            return new
        stated, held = (_sensitivity(epoch.response) for epoch in (new, old))
        if stated is not None and not old.response.stages:
            return new
        if stated and held and not math.isclose(stated, held, rel_tol=_ROUNDING):
            message = (
                f"the file gives only a sensitivity, {stated:g}; the stored response, with "
                f"{held:g}, was kept for {new.span}"
            )
            self._note("response_kept", "warning", new, message, "import the full response")
        return replace(new, response=old.response)

    def _note(self, code: str, severity: Severity, epoch: Epoch, message: str, remedy: str) -> None:
        self.findings.append(Finding(code, severity, epoch.label, message, remedy))


def _same_start(one: Span, other: Span) -> bool:
    return one == other or (one.start == other.start and one.overlaps(other))


def _start_then_longest(entry: MergeEntry[E]) -> tuple[datetime, timedelta]:
    return entry.epoch.span.lower, LATEST - entry.epoch.span.upper


def _is_version(old: E, new: E) -> bool:
    """Whether `new` is the same epoch again: it starts when `old` does, or only gives it dates."""
    dated = old.span == ALWAYS and not new.span.is_empty and old.over(new.span) == new
    return dated or _same_start(old.span, new.span)


def _meet(one: NetworkEpoch, other: NetworkEpoch) -> bool:
    return one.inferred or other.inferred or one.span == other.span or one.span.overlaps(other.span)


def _corrects(new: NetworkEpoch, old: NetworkEpoch) -> bool:
    return not new.inferred and not old.inferred and new.span.start == old.span.start


def _placed(
    entry: MergeEntry[StationEpoch], stated: Sequence[MergeEntry[StationEpoch]]
) -> MergeEntry[StationEpoch]:
    nearest = parent_of(entry.epoch.span, [other.epoch for other in stated])
    if nearest is None or entry.epoch.latitude is not None:
        return entry
    place = ("latitude", "longitude", "elevation_m", "site", "restricted")
    return replace(entry, epoch=replace(entry.epoch, **{n: getattr(nearest, n) for n in place}))


def _sensitivity(response: Response | None) -> float | None:
    return response.sensitivity.value if response and response.sensitivity else None


def _alike(new: ChannelEpoch, old: ChannelEpoch) -> bool:
    """Whether a later epoch gives any reason to think that it has the old one's instruments."""
    serials = {item.identity for item in (new.sensor, old.sensor) if item and item.identity}
    if len(serials) > 1:
        return False
    if new.response and new.response.stages and old.response and old.response.stages:
        return _agree(new, old.over(new.span))
    stated, held = _sensitivity(new.response), _sensitivity(old.response)
    if stated and held:
        return math.isclose(stated, held, rel_tol=_ROUNDING)
    return new.sensor is not None and new.sensor == old.sensor


def _agree(one: Epoch, other: Epoch) -> bool:
    if not isinstance(one, ChannelEpoch) or not isinstance(other, ChannelEpoch):
        return True
    if one.span != other.span:
        return False
    if not (one.response and one.response.stages and other.response and other.response.stages):
        return True
    frequency_hz = np.geomspace(1e-3, 0.25, 16) * (one.sample_rate_hz or 1.0)
    try:
        curves = (one.response.evaluate(frequency_hz), other.response.evaluate(frequency_hz))
    except InputError:
        return one.response == other.response
    return bool(np.allclose(*curves, rtol=_ROUNDING, atol=0))
