"""Bringing installations and served epochs up to date. Every change to the history ends here."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from metrology.core.errors import ConflictError
from metrology.core.ids import ChannelId
from metrology.formats.metadata.stationxml.render import rendered_channel
from metrology.inventory.epochs import ChannelEpoch
from metrology.inventory.equipping import Declared, Piece, equip, installations
from metrology.inventory.events import Installation
from metrology.inventory.nesting import group_by
from metrology.inventory.serving import Served, serve
from metrology.store import calibrations, epochs, events, instruments
from metrology.store.changes import Change
from metrology.store.epochs import Stored
from metrology.store.tables import registry as tables

#: Declared epochs by channel and digest. The digest alone would do for one station only.
AtHand = Mapping[tuple[ChannelId, str], ChannelEpoch]
Pieces = dict[ChannelId, list[Piece]]


@dataclass(frozen=True)
class Refreshed:
    """The served epochs of every channel that was looked at; those before, without responses."""

    before: list[Stored[ChannelEpoch]]
    after: list[Served]
    changed: list[ChannelId]


def refresh(
    change: Change,
    ids: Iterable[ChannelId],
    at_hand: AtHand | None = None,
    one_place: bool = True,
) -> Refreshed:
    """Derive the channels anew, and with them wherever their calibrated sensors have been.

    `at_hand` has declared epochs that need not be loaded again. With `one_place`,
    an instrument may not come to stand at two stations at once.
    """
    connection = change.connection
    pieces = load_pieces(connection, set(ids), at_hand)
    involved = _update_installations(change, pieces, one_place)
    calibrated = calibrations.calibrated_instruments(connection, involved)
    elsewhere = {s.installation.channel for s in instruments.of_instruments(connection, calibrated)}
    pieces |= load_pieces(connection, elsewhere - pieces.keys())

    after = derive(connection, pieces)
    before = epochs.load_channels(connection, tables.served_epoch, pieces)
    old = {(row.epoch.id, row.digest, row.applied): row for row in before}
    new = {(s.epoch.id, epochs.epoch_digest(s.epoch), s.applied): s for s in after}
    change.close(tables.served_epoch, [row.id for key, row in old.items() if key not in new])
    epochs.add_served(change, [item for key, item in new.items() if key not in old])
    return Refreshed(before, after, sorted({key[0] for key in old.keys() ^ new.keys()}))


def load_pieces(
    connection: Connection,
    ids: Collection[ChannelId],
    at_hand: AtHand | None = None,
) -> Pieces:
    at_hand = at_hand or {}
    stored = epochs.load_channels(connection, tables.declared_epoch, ids)
    absent = epochs.with_responses(
        connection, [s for s in stored if (s.epoch.id, s.digest) not in at_hand]
    )
    loaded = {row.id: row.epoch for row in absent}
    declared = group_by(
        (
            Declared(loaded.get(s.id) or at_hand[s.epoch.id, s.digest], s.source_digest is None)
            for s in stored
        ),
        lambda item: item.epoch.id,
    )
    swaps = group_by(events.load_swaps(connection, ids), lambda swap: swap.channel)
    return {key: equip(declared.get(key, []), swaps.get(key, [])) for key in sorted(ids)}


def derive(connection: Connection, pieces: Pieces) -> list[Served]:
    """The served epochs that follow from the pieces and the stored installations."""
    present = {s.instrument_id for s in instruments.on_channels(connection, pieces)}
    calibrated = calibrations.calibrated_instruments(connection, present)
    approved = calibrations.load_approved(connection, pieces, calibrated)
    by_channel = group_by(approved, lambda item: item.channel)
    by_sensor = group_by(approved, lambda item: item.sensor_identity)
    places = group_by(
        (stored.installation for stored in instruments.of_instruments(connection, calibrated)),
        lambda item: item.instrument_key[1],
    )
    corrections = group_by(events.load_corrections(connection, pieces), lambda item: item.channel)
    stored = epochs.load_stations(connection, {"station": {key.station for key in pieces}})
    stations = group_by((row.epoch for row in stored), lambda epoch: epoch.codes)

    served = []
    for key, own in pieces.items():
        brought = [item for piece in own for item in by_sensor.get(piece.marks.sensor, [])]
        relevant = {item.number: item for item in (*by_channel.get(key, []), *brought)}
        in_order = sorted(
            relevant.values(), key=lambda item: (item.valid_from, item.order, item.number)
        )
        for item in serve(
            own, in_order, corrections.get(key, []), places, stations.get(key[:2], [])
        ):
            served.append(Served(rendered_channel(item.epoch), item.applied))
    return served


def _update_installations(change: Change, pieces: Pieces, one_place: bool) -> set[int]:
    """Returns the instruments that were or are on the channels."""

    def key(item: Installation) -> object:
        return item.channel, item.instrument_key, item.span

    stored = instruments.on_channels(change.connection, pieces)
    old = {key(row.installation): row for row in stored}
    new = {key(item): item for own in pieces.values() for item in installations(own)}
    change.close(tables.installation, [row.id for k, row in old.items() if k not in new])
    added = [item for k, item in new.items() if k not in old]
    moved = instruments.add_installations(change, added)
    if one_place:
        everywhere = [s.installation for s in instruments.of_instruments(change.connection, moved)]
        _require_one_place(added, [row.installation for row in stored], everywhere)
    return moved | {row.instrument_id for row in stored}


def _require_one_place(
    added: Sequence[Installation],
    before: Sequence[Installation],
    everywhere: Sequence[Installation],
) -> None:
    """Only time that an installation has gained counts: an imported clash must not block edits."""
    earlier = group_by(before, lambda item: (item.channel, item.instrument_key))
    others = group_by(everywhere, lambda item: item.instrument_key)
    for item in added:
        gained = [item.span]
        for old in earlier.get((item.channel, item.instrument_key), []):
            gained = [rest for span in gained for rest in span.without(old.span)]
        for other in others[item.instrument_key]:
            if other.channel[:2] != item.channel[:2] and any(map(other.span.overlaps, gained)):
                raise ConflictError(
                    f"{item.role} {item.equipment.name} {item.equipment.serial} cannot be on "
                    f"{item.channel} from {item.span}: it is on {other.channel} from "
                    f"{other.span}",
                    "record its removal there first",
                )
