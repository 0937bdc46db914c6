"""What a change has done, or would do, so that nothing is undone silently."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from metrology.core.errors import ConflictError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.equipment.composing import DERIVATION
from metrology.inventory.applied import Applied
from metrology.inventory.differences import differences
from metrology.inventory.epochs import ChannelEpoch
from metrology.inventory.nesting import group_by
from metrology.services.registry.deriving import Refreshed
from metrology.services.registry.lookup import faults_of
from metrology.services.views import AffectedSpan, ChangeResult, EndedFact
from metrology.store import epochs
from metrology.store.changes import Change
from metrology.store.epochs import Stored


@dataclass(frozen=True)
class Loss:
    """A fact that no longer holds for time that is still served.

    is_expected: its instrument has gone, or a later fact of its own kind has replaced it.
    """

    fact: Applied
    channel: ChannelId
    span: Span
    is_expected: bool

    @property
    def finding(self) -> Finding:
        message = f"{self.fact} no longer holds from {self.span}"
        remedy = "if it should, record it again for the instrument that is now there"
        return Finding("no_longer_in_force", "warning", str(self.channel), message, remedy)


def losses(refreshed: Refreshed) -> list[Loss]:
    added = group_by(refreshed.added, lambda item: item.epoch.id)
    lost: dict[tuple[Applied, ChannelId], Loss] = {}
    for old in refreshed.closed:
        for new in added.get(old.epoch.id, []) if old.applied else ():
            if (shared := old.span.intersection(new.epoch.span)) is None:
                continue
            replaced = {item.kind for item in new.applied if item not in old.applied}
            for fact in (item for item in _in_force(old) if item not in new.applied):
                goes_along = (
                    fact.kind in ("calibration", "bench", "datasheet") and "swap" in replaced
                )
                is_expected = fact.kind in ("swap", *replaced) or goes_along
                known = lost.get((fact, old.epoch.id))
                lost[fact, old.epoch.id] = Loss(
                    fact,
                    old.epoch.id,
                    known.span.hull(shared) if known else shared,
                    is_expected and (known is None or known.is_expected),
                )
    return list(lost.values())


def _in_force(row: Stored[ChannelEpoch]) -> list[Applied]:
    """An older derivation also listed the calibrations that later ones had replaced."""
    made = [item for item in row.applied if item.kind == "calibration"]
    replaced = made[:-1] if row.derivation != DERIVATION else []
    return [item for item in row.applied if item not in replaced]


def require_nothing_undone(refreshed: Refreshed, what: str) -> None:
    """Refuse a change that would leave a fact at a time when its channel does not record."""
    for channel in sorted({row.epoch.id for row in refreshed.closed if row.applied}):
        before = {
            fact for row in refreshed.closed if row.epoch.id == channel for fact in row.applied
        }
        for fact in refreshed.composer.stranded(channel):
            if fact in before:
                raise ConflictError(
                    f"{channel}: {what} would cancel {fact}, as the channel would not record then",
                    f"if that is right, first run `{fact.cancelling_command}`",
                )


def result_of(
    change: Change,
    refreshed: Refreshed,
    findings: Iterable[Finding] = (),
    intended: Collection[Applied] = (),
) -> ChangeResult:
    """With the errors that `check` finds in the new epochs. `intended` facts were meant to end."""
    errors = [f for f in faults_of(item.epoch for item in refreshed.added) if f.severity == "error"]
    result = effects_of(change, refreshed, intended)
    return result.model_copy(
        update={"findings": list(dict.fromkeys([*findings, *result.findings, *errors]))}
    )


def effects_of(
    change: Change,
    refreshed: Refreshed,
    intended: Collection[Applied] = (),
    with_added: bool = True,
) -> ChangeResult:
    """Which data the change concerns and how much, and which earlier facts it ends.

    Without `with_added`, the spans leave out the channels that lose no epoch.
    """
    lost = losses(refreshed)
    unexpected = [loss.finding for loss in lost if not (loss.is_expected or loss.fact in intended)]
    return ChangeResult(
        change=change.id if change.touched and not change.dry_run else None,
        dry_run=change.dry_run,
        channels=list(map(str, refreshed.changed)),
        spans=list(_spans(change, refreshed, with_added)),
        ended=[
            EndedFact(fact=str(i.fact), channel=str(i.channel), start=i.span.start, end=i.span.end)
            for i in lost
        ],
        findings=list(
            dict.fromkeys(refreshed.findings + unexpected + _rederived(change, refreshed))
        ),
    )


def _spans(change: Change, refreshed: Refreshed, with_added: bool) -> Iterator[AffectedSpan]:
    closed = epochs.with_responses(change.connection, refreshed.closed)
    old = group_by((row.epoch for row in closed), lambda epoch: epoch.id)
    new = group_by((item.epoch for item in refreshed.added), lambda epoch: epoch.id)
    for key in refreshed.changed if with_added else sorted(old):
        for item in differences(old.get(key, []), new.get(key, [])):
            yield AffectedSpan.of(key, item)


def _rederived(change: Change, refreshed: Refreshed) -> list[Finding]:
    """An edit composes its channels whole, so it also brings today's rules to their past."""
    old = {r.epoch.id for r in refreshed.closed if r.applied and r.derivation != DERIVATION}
    message = "the channel's earlier edits were worked out again, by the present rules"
    remedy = "see what differs with `metrology changes`"
    return [Finding("rederived", "info", str(key), message, remedy) for key in sorted(old)]
