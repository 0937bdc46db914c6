"""Recognising the registry's own SeisComP XML and dataless SEED when they come back.

Both round or rearrange what is stored, and both describe stations and networks as well as channels.
Taken as corrections, they would replace every epoch by a poorer copy of itself.
"""

from dataclasses import replace

from sqlalchemy import Connection

from metrology.core.errors import InputError
from metrology.formats.metadata.dataless import read_dataless
from metrology.formats.metadata.dataless_writer import write_dataless
from metrology.formats.metadata.detect import Format
from metrology.formats.metadata.seiscomp import read_seiscomp
from metrology.formats.metadata.seiscomp_writer import write_seiscomp
from metrology.inventory.epochs import Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.store import epochs
from metrology.store.tables.registry import served_epoch

VOLUME_FORMATS = ("seiscomp", "dataless")


def without_own_epochs(
    connection: Connection, inventory: Inventory, format: Format | None
) -> tuple[Inventory, int]:
    """Leave out each epoch that is exactly as `export` would write it, and count the channels'."""
    stations = {station.codes for station in inventory.stations}
    codes = {"network": [pair[0] for pair in stations], "station": [pair[1] for pair in stations]}
    channels = epochs.load_channels(connection, served_epoch, {c.id for c in inventory.channels})
    if not channels:
        return inventory, 0
    served = Inventory(
        [row.epoch for row in epochs.load_networks(connection, codes)],
        [row.epoch for row in epochs.load_stations(connection, codes) if row.codes in stations],
        [row.epoch for row in epochs.with_responses(connection, channels)],
    )
    own = _read_back(served, format)
    known = {*own.networks, *own.stations, *own.channels}
    rest = replace(
        inventory,
        networks=[epoch for epoch in inventory.networks if epoch not in known],
        stations=[epoch for epoch in inventory.stations if epoch not in known],
        channels=[epoch for epoch in inventory.channels if epoch not in known],
    )
    return with_implied_parents(rest), len(inventory.channels) - len(rest.channels)


def _read_back(served: Inventory, format: Format | None) -> Inventory:
    try:
        if format == "seiscomp":
            return read_seiscomp(write_seiscomp(served)[0])
        return next(map(read_dataless, write_dataless(served)), Inventory())
    except InputError:
        return Inventory()
