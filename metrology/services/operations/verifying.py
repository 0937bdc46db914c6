"""Checking that the database is whole, and says one thing throughout."""

from collections.abc import Callable, Iterable, Iterator

from lxml.etree import XMLSyntaxError
from sqlalchemy import Connection

from metrology.core.errors import MetrologyError
from metrology.core.findings import Finding
from metrology.core.ids import EVERYTHING
from metrology.equipment.composing import DERIVATION, Composer
from metrology.formats.metadata.stationxml.elements import from_text
from metrology.formats.metadata.stationxml.parse_response import parse_response, parse_stage
from metrology.inventory.differences import differences
from metrology.inventory.nesting import group_by
from metrology.response.filters import Polynomial
from metrology.services.database import Database
from metrology.services.registry.deriving import derive, is_plain
from metrology.services.registry.installations import placements, stored_placements
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.registry.undoing import nesting_problems
from metrology.services.views import View
from metrology.store import channels, epochs, integrity, responses, rows
from metrology.store.tables import registry
from metrology.store.tables import responses as response_tables

_REMEDY = "restore the last backup that verifies, into a new database"


class Verification(View):
    ok: bool
    #: The names of the checks that were run.
    checks: list[str]
    findings: list[Finding]


def verify(database: Database) -> Verification:
    with database.read() as connection:
        return verify_connection(connection)


def verify_connection(connection: Connection) -> Verification:
    findings = []
    for code, check in _CHECKS.items():
        try:
            lines = list(check(connection))
        except (MetrologyError, LookupError, ValueError, TypeError, XMLSyntaxError) as error:
            lines = [f"the check broke off on damaged rows: {error!r}"]
        findings += [Finding(code, "error", "", line, _REMEDY) for line in lines]
    return Verification(ok=not findings, checks=list(_CHECKS), findings=findings)


def _altered_responses(connection: Connection) -> Iterator[str]:
    """A stage is kept both as columns and as XML; the two and the hash must agree."""
    stage_digests = integrity.digests(connection, response_tables.stage)
    for batch in rows.batches(stage_digests):
        for number, stage in responses.load_stages(connection, batch).items():
            read = parse_stage(from_text(stage.xml))
            # StationXML has no place for a polynomial's gain, so only the hash vouches for it.
            same_gain = read.gain == stage.gain or isinstance(stage.filter, Polynomial)
            same = same_gain and read.filter == stage.filter
            if not same or responses.digest(stage) != stage_digests[number]:
                yield f"stage row {number} no longer matches its XML and its hash"
    response_digests = integrity.digests(connection, response_tables.response)
    for batch in rows.batches(response_digests):
        chains = responses.stage_chains(connection, batch)
        for key, response in responses.load_responses(connection, batch, with_stages=False).items():
            if key is None or response is None:
                continue
            parts = (stage_digests[stage] for stage in chains.get(key, []))
            stated = parse_response(from_text(response.xml)).sensitivity
            same = (stated and stated.value) == (
                response.sensitivity and response.sensitivity.value
            )
            if not same or responses.digest(response, *parts) != response_digests[key]:
                yield f"response row {key} no longer matches its XML and its hash"


def _wrongly_derived(connection: Connection) -> Iterator[str]:
    """Served epochs and installations must be what the recorded facts give.

    An edited channel with epochs of an older derivation is spared, until `rederive` is run.
    """
    for ids in rows.batches(channels.matching(connection, EVERYTHING)):
        source = StoredFacts(connection)
        source.load(ids)
        composer, placed = (
            Composer(source),
            group_by(stored_placements(source, ids), lambda p: p.channel),
        )
        stored = epochs.load_channels(connection, registry.served_epoch, ids)
        served = group_by(epochs.with_responses(connection, stored), lambda row: row.epoch.id)
        for key in ids:
            own = served.get(key, [])
            if any(epochs.epoch_digest(row.epoch) != row.digest for row in own):
                yield f"a served epoch of {key} no longer matches its hash"
            is_older = any(row.derivation != DERIVATION for row in own)
            if is_older and not is_plain(source, key):
                continue
            expected = derive(source, composer, key)
            # By value, since another processor may round the last digit of a gain otherwise.
            differing = differences([row.epoch for row in own], [item.epoch for item in expected])
            if differing or {(r.span, r.applied) for r in own} != {
                (s.epoch.span, s.applied) for s in expected
            }:
                yield f"the served epochs of {key} are not those that its history gives"
            if not is_older and set(placed.get(key, ())) != placements(composer, key).keys():
                yield f"the installations on {key} are not those that its history gives"


_CHECKS: dict[str, Callable[[Connection], Iterable[str]]] = {
    "damaged_file": integrity.damaged_pages,
    "dangling_reference": integrity.dangling_references,
    "altered_record": integrity.altered_records,
    "altered_response": _altered_responses,
    "disordered_changes": integrity.disordered_changes,
    "overlapping_epochs": integrity.overlaps_ever,
    "undecided_calibration": integrity.undecided_calibrations,
    "unreachable_epoch": nesting_problems,
    "wrongly_derived": _wrongly_derived,
}
