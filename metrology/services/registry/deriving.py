"""Bringing installations and served epochs up to date. Every change to the history ends here."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from metrology.core.errors import ConflictError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import EARLIEST
from metrology.equipment.composing import DERIVATION, Composer, Served
from metrology.equipment.division import divisions_of, layout_of
from metrology.equipment.facts import Division
from metrology.equipment.identity import InstrumentKey
from metrology.formats.metadata.stationxml.render import Renderer
from metrology.inventory.epochs import ChannelEpoch
from metrology.inventory.nesting import group_by
from metrology.services.registry.doubts import as_finding, as_refusal
from metrology.services.registry.installations import update_installations
from metrology.services.registry.stored_facts import AtHand, StoredFacts
from metrology.store import epochs, facts
from metrology.store.changes import Change
from metrology.store.epochs import Stored, epoch_digest
from metrology.store.tables.registry import served_epoch


@dataclass
class Refreshed:
    """The served epochs that were looked at. Those before come without their responses.

    closed, added: the ones that differ.
    """

    composer: Composer
    before: list[Stored[ChannelEpoch]] = field(default_factory=list)
    after: list[Served] = field(default_factory=list)
    closed: list[Stored[ChannelEpoch]] = field(default_factory=list)
    added: list[Served] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def changed(self) -> list[ChannelId]:
        return sorted({row.epoch.id for row in self.closed} | {s.epoch.id for s in self.added})

    def at(self, channel: ChannelId, time: datetime) -> Served | None:
        own = (item for item in self.after if item.epoch.id == channel)
        return next((item for item in own if item.epoch.span.contains(time)), None)


def refresh(
    change: Change,
    ids: Iterable[ChannelId],
    at_hand: AtHand | None = None,
    one_place: bool = True,
    since: datetime | None = None,
    tolerant: bool = False,
) -> Refreshed:
    """Compose the channels anew, and with them the others on which their instruments have been.

    at_hand: declared epochs that need not be loaded again.
    one_place: a sensor may not come to stand at two sites at once.
    since: nothing before this time can have changed. It keeps an approval's cost from growing
        with the history.
    tolerant: a channel that cannot be composed stays as it is, and is reported.
    """
    source = StoredFacts(change.connection, change=change.id, at_hand=at_hand)
    due = set(ids)
    sites = {key[:3] for key in due}
    due |= {key for key in facts.linked_channels(change.connection) if key[:3] in sites}
    source.load(due, learn=True)
    refreshed = Refreshed(Composer(source))
    involved, refreshed.findings = update_installations(
        change, source, refreshed.composer, due, one_place
    )
    done: set[ChannelId] = set()
    while due := (due | _channels_of(source, involved)) - done:
        source.load(due)
        source.load_places(key for channel in due for key in _instruments_on(source, channel))
        count = len(refreshed.added)
        _rewrite(change, source, refreshed, due, since, tolerant)
        done |= due
        # An instrument's assumed response may rest on that of the one which it replaced.
        involved = {k for s in refreshed.added[count:] for k in _instruments_on(source, s.epoch.id)}
    _adopt(change, refreshed.added)
    return refreshed


def derive(
    source: StoredFacts, composer: Composer, channel: ChannelId, since: datetime = EARLIEST
) -> list[Served]:
    """The served epochs that follow from the facts, from `since` on."""
    if since == EARLIEST and is_plain(source, channel):
        return composer.as_declared(channel)
    return composer.compose(channel, since)


def is_plain(source: StoredFacts, channel: ChannelId) -> bool:
    """Whether nothing has been entered of the channel, or of any instrument that it has had."""
    is_untouched = source.of_channel(channel).is_untouched
    return is_untouched and not any(map(source.has_history, _instruments_on(source, channel)))


def _instruments_on(source: StoredFacts, channel: ChannelId) -> set[InstrumentKey]:
    keys = (source.identities.key(*unit) for unit in source.of_channel(channel).named)
    return {key for key in keys if key}


def _channels_of(source: StoredFacts, instruments: Iterable[InstrumentKey]) -> set[ChannelId]:
    return {
        channel
        for key in instruments
        if source.has_history(key)
        for channel, _ in source.places_of(key)
    }


def _rewrite(
    change: Change,
    source: StoredFacts,
    refreshed: Refreshed,
    ids: Collection[ChannelId],
    since: datetime | None,
    tolerant: bool,
) -> None:
    if since:
        # A level that was dated back depends on what held when it was measured.
        made = (item for key in ids for item in source.of_channel(key).calibrations)
        since = min((since, *(item.valid_from for item in made if item.time >= since)))
    before = epochs.load_channels(change.connection, served_epoch, ids, since=since)
    before = [row for row in before if not (since and row.span.is_empty)]
    starts = {row.epoch.id: row.span.lower for row in reversed(before)}
    render, after = Renderer(), []
    for key in sorted(ids):
        start = min(since, starts.get(key, since)) if since else EARLIEST
        try:
            own = derive(source, refreshed.composer, key, start)
            refreshed.findings += list(_settled(own))
        except ConflictError as error:
            if not tolerant:
                raise
            refreshed.findings.append(
                Finding("not_rederived", "error", str(key), error.message, error.remedy)
            )
            before = [row for row in before if row.epoch.id != key]
            continue
        for item in (item for item in own if not (since and item.epoch.span.is_empty)):
            if not item.epoch.verbatim:
                item = replace(
                    item, epoch=render(item.epoch, item.chain.epoch if item.chain else None)
                )
            after.append(item)
    old = {(row.epoch.id, row.digest, row.applied): row for row in before}
    new = {(item.epoch.id, epoch_digest(item.epoch), item.applied): item for item in after}
    closed = [row for key, row in old.items() if key not in new]
    added = [item for key, item in new.items() if key not in old]
    change.close(served_epoch, [row.id for row in closed])
    epochs.add_served(change, [(item.epoch, item.applied) for item in added], DERIVATION)
    refreshed.before += before
    refreshed.after += after
    refreshed.closed += closed
    refreshed.added += added


def _settled(served: Sequence[Served]) -> Iterator[Finding]:
    """Refuse an answer that would rest on a guess. One that schema 0004 made is only reported."""
    for item in served:
        for doubt in item.chain.doubts if item.chain and item.applied else ():
            if not doubt.is_inherited:
                raise ConflictError(*as_refusal(doubt))
            yield as_finding(doubt)


def _adopt(change: Change, served: Sequence[Served]) -> None:
    """Store the division of each imported response that an edit has touched for the first time."""
    chains = (item.chain for item in served if item.chain and item.applied)
    files = {chain.file: chain.timeline.facts.divisions for chain in chains}
    new = (
        Division(
            number=change.id,
            channel=file.declared.epoch.id,
            layout=layout_of(file.declared.epoch),
            sensor_stages=len(file.stages["sensor"]),
            is_stated=False,
        )
        for file, known in files.items()
        if file.declared.has_stages and not file.unassigned
        if not any(item.sensor_stages for item in divisions_of(file.declared.epoch, known))
    )
    facts.add(change, [own[0] for own in group_by(new, lambda d: (d.channel, d.layout)).values()])
