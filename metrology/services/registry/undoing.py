"""Undoing a change by a new change."""

from itertools import pairwise

from sqlalchemy import Connection

from metrology.core.errors import ConflictError, NotFoundError
from metrology.core.ids import Pattern
from metrology.inventory.applied import Applied
from metrology.inventory.epochs import Equipment
from metrology.services.database import Database, Signature
from metrology.services.equipment.remarks import require_responses
from metrology.services.equipment.stock import channels_using
from metrology.services.registry import streams
from metrology.services.registry.consequences import require_nothing_undone, result_of
from metrology.services.registry.deriving import refresh
from metrology.services.views import ChangeResult
from metrology.store import calibrations, channels, epochs
from metrology.store.changes import load_changes
from metrology.store.reversal import reverse


def undo(database: Database, number: int, signature: Signature) -> ChangeResult:
    """The facts go back to what they were before change `number`; later changes stay."""
    with signature.change(database, "undo", f"change {number}") as change:
        connection = change.connection
        undone = load_changes(connection, [number]).get(number)
        if undone is None or number == change.id:
            raise NotFoundError(f"there is no change {number}", "`metrology log` lists them")
        if undone.action == "propose":
            raise ConflictError(f"change {number} only made a proposal", "reject that instead")
        reversal = reverse(change, number)
        if not change.touched:
            raise ConflictError(
                f"change {number} ({undone.action}) recorded no fact of the registry's history, "
                "and cannot be undone"
            )
        change.subject += f" ({undone.action} {undone.subject})"
        decided = calibrations.find(connection, id=reversal.calibrations)
        ids = set(channels.by_number(connection, reversal.channels).values())
        ids |= set(map(channels.id_of, decided))
        ids |= channels_using(
            connection, [(role, Equipment(*unit)) for role, *unit in reversal.equipment]
        )
        if reversal.stations:
            own = streams.declared(connection, Pattern())
            ids |= {row.epoch.id for row in own if row.epoch.id.station in reversal.stations}
        refreshed = refresh(change, ids, one_place=undone.action != "import")
        require_nothing_undone(refreshed, f"undoing change {number}")
        for item in (item for item in refreshed.findings if item.code == "calibration_moved"):
            if item.evidence["status"] == "approved" and not item.evidence["same_model"]:
                raise ConflictError(
                    f"{item.channel}: after undoing change {number}, {item.message}",
                    f"first run `metrology withdraw {item.evidence['calibration']}`",
                )
        require_responses(connection, refreshed, f"undoing change {number}", reversal.removed)
        require_nesting(
            connection, f"after undoing change {number}", "undo the later changes first"
        )
        intended = {
            f
            for row in refreshed.closed
            for f in row.applied
            if f.kind != "calibration" and f.number in reversal.removed
        }
        intended |= {Applied("calibration", row.id) for row in decided}
        return result_of(change, refreshed, intended=intended)


def require_nesting(connection: Connection, when: str, remedy: str) -> None:
    if problem := next(iter(nesting_problems(connection)), None):
        raise ConflictError(f"{when}, {problem}", remedy)


def nesting_problems(connection: Connection) -> list[str]:
    """Epochs that no export could reach, and stations that would be in one twice."""
    networks = {row.codes for row in epochs.load_networks(connection, {})}
    stored = epochs.load_stations(connection, {})
    stations = {row.codes for row in stored}
    running = [row for row in stored if not row.span.is_empty]
    return [
        *(f"{row.epoch.label} has no network" for row in stored if row.codes[:1] not in networks),
        *(
            f"{key} has no station"
            for key in channels.in_service(connection)
            if key[:2] not in stations
        ),
        *(
            f"{one.epoch.label} has the overlapping epochs {one.span} and {other.span}"
            for one, other in pairwise(running)
            if one.codes == other.codes and one.span.overlaps(other.span)
        ),
    ]
