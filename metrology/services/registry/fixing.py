"""Acting on the findings of `check`: mending them, or accepting them as they are."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from datetime import datetime

from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.time import Span
from metrology.formats.metadata.stationxml.render import rendered_channel
from metrology.inventory.checks import worst_first
from metrology.inventory.checks.mends import MENDABLE, mend
from metrology.inventory.checks.rule import span_of
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import INSIDER
from metrology.services.database import Database, Signature
from metrology.services.registry.accepted import acceptance_of
from metrology.services.registry.checking import CheckResult, check_served, require_known
from metrology.services.registry.consequences import effects_of, require_nothing_undone
from metrology.services.registry.deriving import refresh
from metrology.services.views import AffectedSpan, ChangeResult, View
from metrology.store import epochs
from metrology.store.acceptances import add_acceptances
from metrology.store.changes import Change
from metrology.store.tables.registry import declared_epoch


class EpochFault(View):
    id: str
    start: datetime | None
    end: datetime | None
    code: str


class Fix(EpochFault):
    """The A0 of `stage` or, without a stage, the sensitivity; `new` holds at `frequency_hz`."""

    stage: int | None
    old: float | None
    new: float
    frequency_hz: float


class Unfixed(EpochFault):
    """A fault of a kind that can be mended, and why this one was not."""

    reason: str


class FixResult(CheckResult):
    """The findings are those that are left afterwards. `change` is None if nothing was written."""

    change: int | None
    dry_run: bool
    #: What differs in the served epochs.
    spans: list[AffectedSpan]
    fixes: list[Fix]
    unfixed: list[Unfixed]


class AcceptResult(View):
    """`change` is None if nothing was written."""

    change: int | None
    dry_run: bool
    accepted: list[Finding]


def fix_findings(
    database: Database,
    signature: Signature,
    pattern: Pattern = EVERYTHING,
    ignored: Collection[str] = (),
) -> FixResult:
    """Record every unambiguous mend in one change. Accepted findings are left alone."""
    require_known(ignored)
    _require_database(database)
    with signature.change(database, "fix", str(pattern)) as change:
        checked = check_served(change.connection, None, pattern, ignored, INSIDER)
        fixes, unfixed = _mend_declared(change, checked.findings)
        effects = ChangeResult(change=None, channels=[], findings=[])
        if fixes:
            ids = {ChannelId(*fix.id.split(".")) for fix in fixes}
            refreshed = refresh(change, ids, one_place=False)
            require_nothing_undone(refreshed, "the fix")
            effects = effects_of(change, refreshed)
            checked = check_served(change.connection, None, pattern, ignored, INSIDER)
    return FixResult(
        epochs=checked.epochs,
        errors=checked.errors,
        warnings=checked.warnings + sum(f.severity == "warning" for f in effects.findings),
        findings=worst_first(checked.findings + effects.findings),
        accepted=checked.accepted,
        change=effects.change,
        dry_run=signature.dry_run,
        spans=effects.spans,
        fixes=fixes,
        unfixed=unfixed,
    )


def _mend_declared(change: Change, findings: Sequence[Finding]) -> tuple[list[Fix], list[Unfixed]]:
    """Each epoch keeps the digest that it had in its file, so that file is no news afterwards."""
    faults = group_by((f for f in findings if f.code in MENDABLE), lambda finding: finding.channel)
    ids = [ChannelId(*label.split(".")) for label in faults]
    stored = epochs.load_channels(change.connection, declared_epoch, ids)
    fixes, unfixed, mended = [], [], {}
    for row in epochs.with_responses(change.connection, stored):
        codes = {f.code for f in faults[row.epoch.label] if span_of(f).overlaps(row.span)}
        if not codes:
            continue
        result = mend(row.epoch, codes)
        epoch = {"id": row.epoch.label, "start": row.span.start, "end": row.span.end}
        fixes += [Fix.model_validate(epoch | asdict(item)) for item in result.mends]
        unfixed += [
            Unfixed.model_validate(epoch | {"code": code, "reason": reason})
            for code, reason in result.obstacles.items()
        ]
        if result.mends:
            new = rendered_channel(replace(row.epoch, response=result.response))
            mended[row.id] = new, row.source_digest
    change.close(declared_epoch, mended)
    epochs.add_declared(change, list(mended.values()))
    return fixes, unfixed


def accept_findings(
    database: Database,
    signature: Signature,
    code: str,
    pattern: Pattern = EVERYTHING,
    time: datetime | None = None,
) -> AcceptResult:
    """Accept the findings with that code; given `time`, only of the epochs that hold then."""
    require_known([code])
    if not signature.reason.strip():
        raise InputError("a finding is accepted only with a reason", "say why it is no fault")
    _require_database(database)

    def is_meant(finding: Finding) -> bool:
        is_then = time is None or span_of(finding).overlaps(Span.instant(time))
        return finding.code == code and is_then

    with signature.change(database, "accept", f"{code} on {pattern}") as change:
        checked = check_served(change.connection, None, pattern, (), INSIDER)
        meant = list(filter(is_meant, checked.findings))
        if not meant and not any(is_meant(item.finding) for item in checked.accepted):
            raise NotFoundError(f"{pattern} has no finding {code}", "see `metrology check`")
        add_acceptances(change, dict.fromkeys(acceptance_of(item, change.id) for item in meant))
    written = change.id if change.touched and not signature.dry_run else None
    return AcceptResult(change=written, dry_run=signature.dry_run, accepted=meant)


def _require_database(database: Database) -> None:
    """Writing would create a missing database; reading refuses it."""
    with database.read():
        pass
