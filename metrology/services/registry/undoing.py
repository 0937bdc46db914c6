"""Undoing a change by a new change."""

from collections.abc import Collection
from itertools import pairwise

from sqlalchemy import Connection

from metrology.core.errors import ConflictError, NotFoundError
from metrology.core.ids import ChannelId
from metrology.services.database import Database, Signature
from metrology.services.registry.consequences import require_nothing_undone, result_of
from metrology.services.registry.deriving import refresh
from metrology.services.views import ChangeResult
from metrology.store import calibrations, channels, epochs, events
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
                f"change {number} ({undone.action}) is not part of the registry's history, and "
                "cannot be undone"
            )
        change.subject += f" ({undone.action} {undone.subject})"
        decided = calibrations.find(connection, id=reversal.subjects["calibration_id"])
        ids = set(channels.by_number(connection, reversal.subjects["channel_id"]).values())
        ids |= set(map(channels.id_of, decided))
        if stations := reversal.subjects["station"]:
            served = epochs.load_served(connection, {"station": stations})
            ids |= {row.epoch.id for row in served if row.epoch.id.station in stations}
        _require_no_later_level(connection, number, ids)
        refreshed = refresh(change, ids, one_place=undone.action != "import")
        kinds = ("swap", "datasheet", "correction")
        intended = {f"{kind} {removed}" for kind in kinds for removed in reversal.removed}
        intended |= {f"calibration {row.id}" for row in decided}
        require_nothing_undone(refreshed, f"undoing change {number}", intended)
        if problem := next(iter(nesting_problems(connection)), None):
            raise ConflictError(
                f"after undoing change {number}, {problem}", "undo the later changes first"
            )
        return result_of(change, refreshed)


def _require_no_later_level(
    connection: Connection, number: int, ids: Collection[ChannelId]
) -> None:
    """A gain factor or a reversal was worked out from what was served then, mistake included."""
    undone = [c for c in events.load_corrections(connection, ids, number) if c.number == number]
    for later in events.load_corrections(connection, ids):
        if later.number < number or later.level is None or later.level.outright:
            continue
        for item in undone:
            if item.level and item.channel == later.channel and item.span.overlaps(later.span):
                both = (item.level, later.level)
                if all(level.amplitude for level in both) or all(level.polarity for level in both):
                    raise ConflictError(
                        f"{later.name} of {later.channel} builds on change {number}",
                        f"first run `metrology undo {later.number}`",
                    )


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
