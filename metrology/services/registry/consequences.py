"""What a change has done besides what was asked, so that nothing is undone silently."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from metrology.core.errors import ConflictError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.inventory.nesting import group_by
from metrology.services.registry.deriving import Refreshed
from metrology.services.registry.lookup import faults_of
from metrology.services.views import ChangeResult
from metrology.store.changes import Change
from metrology.store.epochs import epoch_digest


@dataclass(frozen=True)
class Loss:
    """A swap, calibration or correction that no longer holds for time that is still served."""

    name: str
    channel: ChannelId
    span: Span
    #: It no longer holds anywhere on the channel.
    whole: bool

    @property
    def finding(self) -> Finding:
        message = f"{self.name} no longer holds from {self.span}"
        remedy = "if it should, record it again for the instrument that is now there"
        return Finding("no_longer_in_force", "warning", str(self.channel), message, remedy)


def losses(refreshed: Refreshed) -> Iterator[Loss]:
    after = group_by(refreshed.after, lambda item: item.epoch.id)
    lost: dict[tuple[str, ChannelId], Span] = {}
    for old in refreshed.before:
        for name in old.applied:
            for new in after.get(old.epoch.id, []):
                if name not in new.applied and (shared := old.span.intersection(new.epoch.span)):
                    key = name, old.epoch.id
                    lost[key] = lost.get(key, shared).hull(shared)
    for (name, channel), span in lost.items():
        yield Loss(name, channel, span, all(name not in new.applied for new in after[channel]))


def require_nothing_undone(refreshed: Refreshed, what: str, intended: Collection[str] = ()) -> None:
    """Refuse a change that would leave a swap, calibration or correction holding nowhere."""
    after = {name for item in refreshed.after for name in item.applied}
    for old in refreshed.before:
        for name in old.applied:
            if name not in after and name not in intended:
                verb = "withdraw" if name.startswith("calibration") else "undo"
                raise ConflictError(
                    f"{old.epoch.id}: {what} would cancel {name}, whose instrument would no longer "
                    f"be there",
                    f"if that is right, first run `metrology {verb} {name.split()[-1]}`",
                )


def result_of(
    change: Change, refreshed: Refreshed, findings: Iterable[Finding] = ()
) -> ChangeResult:
    """With the errors that `check` finds in the epochs that the change has made."""
    known = {(old.epoch.id, old.digest) for old in refreshed.before}
    made = (s.epoch for s in refreshed.after if (s.epoch.id, epoch_digest(s.epoch)) not in known)
    errors = [item for item in faults_of(made) if item.severity == "error"]
    return ChangeResult(
        change=change.id if change.touched else None,
        channels=list(map(str, refreshed.changed)),
        findings=list(dict.fromkeys([*findings, *errors])),
    )
