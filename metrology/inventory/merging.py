"""How the epochs of a file join those already held. Each function deals with one code."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta
from typing import Any, Generic, TypeVar

import numpy as np

from metrology.core.errors import ConflictError, InputError
from metrology.core.findings import Finding, Severity
from metrology.core.time import Span
from metrology.inventory.epochs import GEOMETRY, ChannelEpoch, Epoch, NetworkEpoch, StationEpoch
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
        return (
            self if span == self.epoch.span else replace(self, epoch=replace(self.epoch, span=span))
        )

    def __str__(self) -> str:
        return f"{self.epoch.span} ({self.file or 'in the database'})"


@dataclass
class Merger:
    trim: bool = False
    findings: list[Finding] = field(default_factory=list)

    def networks(
        self, held: Sequence[MergeEntry[NetworkEpoch]], incoming: Sequence[MergeEntry[NetworkEpoch]]
    ) -> list[MergeEntry[NetworkEpoch]]:
        """Data centres date one network differently, so overlapping epochs become one."""
        merged = list(held)
        for new in incoming:
            if any(old.source == new.source for old in merged):
                continue
            same = [old for old in merged if _meet(old.epoch, new.epoch)]
            merged = [old for old in merged if all(old is not other for other in same)]
            # A stated epoch with the same start corrects the old one, and its end too.
            rivals = [new] + [old for old in same if not _corrects(new.epoch, old.epoch)]
            best = min(rivals, key=lambda entry: (entry.epoch.inferred, entry.epoch.span.lower))
            if best is new and (corrected := [o for o in same if _corrects(new.epoch, o.epoch)]):
                best = self._completed(new, corrected[0])
            span = best.epoch.span
            for rival in rivals:
                span = span.hull(rival.epoch.span)
            merged.append(best.over(span))
        return merged

    def stations(
        self, held: Sequence[MergeEntry[StationEpoch]], incoming: Sequence[MergeEntry[StationEpoch]]
    ) -> list[MergeEntry[StationEpoch]]:
        """An epoch that a file only implies fills the time that no stated one covers."""
        # Files that were joined from several repeat a station once for each of its channels.
        repeated = {new.epoch.span: new for new in incoming if not new.epoch.inferred}
        stated = self._join(
            [old for old in held if not old.epoch.inferred], list(repeated.values())
        )
        implied = [entry for entry in (*held, *incoming) if entry.epoch.inferred]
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
        """`derived` are the spans of served epochs that were cut from longer declared ones."""
        return self._join(held, incoming, derived)

    def _join(
        self,
        held: Sequence[MergeEntry[E]],
        incoming: Sequence[MergeEntry[E]],
        derived: Collection[Span] = (),
    ) -> list[MergeEntry[E]]:
        sources = {old.source for old in held}
        fresh = [new for new in self._settled(incoming) if new.source not in sources]
        kept, added = list(held), []
        for new in fresh:
            span = new.epoch.span
            known = next((o for o in held if _same_start(o.epoch.span, span)), None)
            if known is not None and span not in derived:
                self._replacing(known, new)
                kept = [old for old in kept if old is not known]
            known = known or next((old for old in held if old.epoch.span.overlaps(span)), None)
            added.append(self._completed(new, known) if known else new)
        for new in added:
            for old in kept:
                if old.epoch.span.overlaps(new.epoch.span) and new.epoch.span not in derived:
                    self._overlap(
                        old, new, "the imported epoch stands, and the other keeps the rest"
                    )
            kept = [
                old.over(rest) for old in kept for rest in old.epoch.span.without(new.epoch.span)
            ]
        return kept + added

    def _settled(self, incoming: Sequence[MergeEntry[E]]) -> list[MergeEntry[E]]:
        """One file's epochs without repeats or overlaps."""
        distinct = {new.source: new for new in incoming}.values()
        settled: list[MergeEntry[E]] = []
        for new in sorted(distinct, key=lambda entry: entry.epoch.span.lower):
            if new.epoch.span.is_empty:
                settled.insert(0, new)
                continue
            if settled and settled[-1].epoch.span.overlaps(new.epoch.span):
                earlier = settled.pop()
                self._overlap(earlier, new, "the first now ends where the second starts")
                if earlier.epoch.span.lower < new.epoch.span.lower:
                    settled.append(
                        earlier.over(Span(earlier.epoch.span.start, new.epoch.span.start))
                    )
            settled.append(new)
        return settled

    def _replacing(self, old: MergeEntry[E], new: MergeEntry[E]) -> None:
        """A later file corrects what is stored, but two files of one import must agree."""
        if old.file and not _agree(old.epoch, new.epoch):
            self._overlap(old, new, "the second stands")

    def _overlap(self, first: MergeEntry[E], second: MergeEntry[E], outcome: str) -> None:
        both = f"the epoch {first} overlaps the epoch {second}"
        if not self.trim:
            raise ConflictError(
                f"{first.epoch.label}: {both}", "mend the dates, or import with --on-overlap trim"
            )
        self._note(
            "overlap_trimmed", "warning", first.epoch, f"{both}; {outcome}", "check the dates"
        )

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
        return replace(new, epoch=epoch)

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
        return _agree(new, replace(old, span=new.span))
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
