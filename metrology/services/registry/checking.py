"""Checking metadata: what the database serves, or files that need never be imported."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from sqlalchemy import Connection

from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING, Pattern, code_matches
from metrology.core.refusals import Refusals
from metrology.formats.metadata.detect import detect_format
from metrology.formats.metadata.stationxml import read_stationxml
from metrology.formats.metadata.stationxml.document import stated_channel_total
from metrology.formats.metadata.stationxml.schema import SCHEMA_CODE, schema_findings
from metrology.inventory.checks import RULES, WHOLE_RULES, check_inventory, check_whole, worst_first
from metrology.inventory.checks.history import IDLE_STATION_RULE
from metrology.inventory.epochs import Inventory
from metrology.inventory.nesting import group_by, with_implied_parents
from metrology.inventory.selection import Query
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.registry.accepted import AcceptedFinding, apart_from_accepted
from metrology.services.registry.file_gaps import with_gaps_folded
from metrology.services.registry.importing import ImportedFile, read_each, read_upload
from metrology.services.registry.locations import OpenFile
from metrology.services.registry.selecting import as_inventory, select
from metrology.services.views import View
from metrology.store.changes import reading
from metrology.store.rows import Moment

UNREADABLE_CODE = "not_importable"
CODES = (*(rule.code for rule in RULES), SCHEMA_CODE, UNREADABLE_CODE)
WHOLE_CODES = {rule.code for rule in WHOLE_RULES}


class CheckResult(View):
    """`epochs` is the number of channel epochs checked. The findings come worst first."""

    epochs: int
    errors: int
    warnings: int
    findings: list[Finding]
    #: Those that someone has accepted. They are neither counted nor among `findings`.
    accepted: list[AcceptedFinding]


def check_database(
    database: Database,
    pattern: Pattern = EVERYTHING,
    as_of: datetime | None = None,
    ignored: Collection[str] = (),
    *,
    audience: Audience,
) -> CheckResult:
    require_known(ignored)
    with reading(database, as_of) as (connection, moment):
        return check_served(connection, moment, pattern, ignored, audience)


def check_served(
    connection: Connection,
    moment: Moment,
    pattern: Pattern,
    ignored: Collection[str],
    audience: Audience,
) -> CheckResult:
    def load(wanted: Pattern, with_stages: bool) -> Inventory:
        selection = select(connection, moment, Query.of(wanted), audience)
        return as_inventory(connection, selection, with_stages)

    chosen = load(pattern, with_stages=True)
    # The other station that claims a serial, or a station's open channel, may lie outside.
    whole = chosen if pattern == EVERYTHING else load(EVERYTHING, with_stages=False)
    found = _wanted(_own_findings(chosen) + check_whole(whole), pattern, ignored)
    standing, accepted = apart_from_accepted(connection, moment, found, audience)
    return _result(standing, whole, pattern).model_copy(update={"accepted": accepted})


def check_files(
    files: Iterable[OpenFile],
    pattern: Pattern = EVERYTHING,
    ignored: Collection[str] = (),
) -> CheckResult:
    """Each file is judged alone, except by `WHOLE_RULES`, so two versions of one do not clash."""
    require_known(ignored)
    whole = Inventory()
    sources = read_each(files, _read)
    for source in sources:
        whole.extend(source.inventory)
    extracts = {(IDLE_STATION_RULE.code, label) for label in _listed_in_part(whole)}
    across = group_by(
        (found for found in check_whole(whole) if (found.code, found.channel) not in extracts),
        lambda finding: finding.channel,
    )
    findings: list[Finding] = []
    for source in sources:
        name, inventory = source.name, source.inventory
        found = inventory.findings + _own_findings(inventory)
        if source.format == "stationxml":
            found = list(map(_as_nested, found))
        for label in inventory.labels:
            found += across.pop(label, [])
        found = with_gaps_folded(_wanted(found, pattern, ignored), name, source.format, inventory)
        findings += [replace(item, evidence={**item.evidence, "file": name}) for item in found]
    return _result(findings, whole, pattern)


def _listed_in_part(inventory: Inventory) -> list[str]:
    """The stations that have more channels than are listed, as in an extract for a time window."""
    listed = Counter(channel.codes[:2] for channel in inventory.channels)
    return [s.label for s in inventory.stations if stated_channel_total(s) > listed[s.codes]]


def _own_findings(inventory: Inventory) -> list[Finding]:
    return [finding for finding in check_inventory(inventory) if finding.code not in WHOLE_CODES]


def _as_nested(finding: Finding) -> Finding:
    """The database serves an epoch under each parent that it spans; a file has it under one."""
    return (
        replace(finding, severity="error", cause="") if "crosses" in finding.evidence else finding
    )


def _read(file: OpenFile) -> ImportedFile:
    """Well-formed StationXML always gets a report, even where an import would refuse it."""
    stream, name, _ = file
    if detect_format(stream, name) != "stationxml":
        return read_upload(stream, name)
    findings = schema_findings(stream, name)
    try:
        inventory = read_upload(stream, name).inventory
    except InputError as error:
        remedy = "Correct it and check again; until then that part is not checked."
        findings += [Finding(UNREADABLE_CODE, "error", "", str(f), remedy) for f in error.faults]
        inventory = Inventory()
        with suppress(InputError):
            inventory = with_implied_parents(read_stationxml(stream, name, Refusals()))
    inventory.findings[:0] = findings
    return ImportedFile(name, inventory, format="stationxml")


def require_known(codes: Collection[str]) -> None:
    for code in codes:
        if code not in CODES:
            raise InputError(f"no check has the code {code!r}", "copy it from a finding")


def _concerns(pattern: Pattern, label: object) -> bool:
    """A network's or station's finding concerns all its channels, and a file's all of them."""
    return not label or all(map(code_matches, pattern, str(label).split(".")))


def _wanted(
    findings: Iterable[Finding], pattern: Pattern, ignored: Collection[str]
) -> list[Finding]:
    def concerns(found: Finding) -> bool:
        other = found.evidence.get("other") if found.code in WHOLE_CODES else None
        return _concerns(pattern, found.channel) or bool(other and _concerns(pattern, other))

    return [found for found in findings if found.code not in ignored and concerns(found)]


def _result(findings: Sequence[Finding], whole: Inventory, pattern: Pattern) -> CheckResult:
    epochs = sum(pattern.matches(channel.id) for channel in whole.channels)
    if pattern != EVERYTHING and not epochs:
        raise NotFoundError(f"no channel matches {pattern}", "check the pattern")
    kept = worst_first(findings)
    counts = Counter(found.severity for found in kept)
    return CheckResult(
        accepted=[],
        epochs=epochs,
        errors=counts["error"],
        warnings=counts["warning"],
        findings=kept,
    )
