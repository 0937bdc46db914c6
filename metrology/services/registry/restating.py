"""Recognising the registry's own exports when they come back.

Every format but StationXML rounds, rearranges or omits what is stored. Taken as corrections, such
files would replace epochs by poorer copies, and cut declared epochs at every calibration.
"""

from collections.abc import Callable
from dataclasses import replace

from sqlalchemy import Connection

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.formats.metadata.archive import read_archive, write_archive
from metrology.formats.metadata.dataless import read_dataless
from metrology.formats.metadata.dataless_writer import write_dataless
from metrology.formats.metadata.detect import Format
from metrology.formats.metadata.fdsn_text import read_fdsn_text, write_fdsn_text
from metrology.formats.metadata.resp import read_resp
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz import read_sacpz
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.formats.metadata.seiscomp import read_seiscomp
from metrology.formats.metadata.seiscomp_writer import write_seiscomp
from metrology.formats.metadata.stationxml.render import rendered_channel
from metrology.inventory.epochs import ChannelEpoch, Epoch, Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.services.registry.declaring import imported_sources
from metrology.store import epochs
from metrology.store.tables.registry import declared_epoch, served_epoch


def _write_text(inventory: Inventory) -> list[Blob]:
    return [Blob("", write_fdsn_text(inventory, "channel").encode())]


_ROUND_TRIPS: dict[
    Format, tuple[Callable[[Inventory], list[Blob]], Callable[[Blob], Inventory]]
] = {
    "sacpz": (write_sacpz, read_sacpz),
    "resp": (write_resp, read_resp),
    "archive": (write_archive, read_archive),
    "text": (_write_text, read_fdsn_text),
    "seiscomp": (write_seiscomp, read_seiscomp),
    "dataless": (write_dataless, read_dataless),
}
#: These describe stations and networks too, and write a channel differently among its neighbours.
_VOLUMES = ("seiscomp", "dataless")


def without_restated(
    connection: Connection, inventory: Inventory, format: Format | None
) -> tuple[Inventory, int]:
    """Leave out each epoch that is exactly a served one as `format` would hold it.

    The count is of the channel epochs that are left out.
    """
    is_volume = format in _VOLUMES
    formats = [n for n in _ROUND_TRIPS if format == n or (format == "zip" and n not in _VOLUMES)]
    incoming = {(e.id, e.span) for e in inventory.channels if is_volume or not e.xml}
    if not formats or not incoming:
        return inventory, 0
    stored = epochs.load_channels(connection, served_epoch, {key for key, _ in incoming})
    alike = [row for row in stored if is_volume or (row.epoch.id, row.span) in incoming]
    served = {(r.epoch.id, r.span): r.epoch for r in epochs.with_responses(connection, alike)}
    imported = imported_sources(
        epochs.load_channels(connection, declared_epoch, {key for key, _ in served})
    )
    volume: set[Epoch] = set()
    if is_volume and served:
        whole = _with_parents(connection, inventory, list(served.values()))
        volume = _round_trip(whole, formats[0])

    def is_restated(epoch: ChannelEpoch, old: ChannelEpoch | None) -> bool:
        if is_volume or old is None:
            return epoch in volume
        return any(epoch in _round_trip(Inventory(channels=[old]), name) for name in formats)

    news, findings = [], []
    for epoch in inventory.channels:
        old = served.get((epoch.id, epoch.span)) if is_volume or not epoch.xml else None
        # An epoch that was imported from such a file must go on outranking those that it overlaps.
        if imported and (epoch.codes, epochs.epoch_digest(rendered_channel(epoch))) in imported:
            news.append(epoch)
        elif not is_restated(epoch, old):
            news.append(epoch)
            if old and 0 < _stage_count(epoch) < _stage_count(old):
                findings.append(_fewer_stages(epoch, old))
    rest = replace(
        inventory,
        networks=[e for e in inventory.networks if not e.inferred and e not in volume],
        stations=[e for e in inventory.stations if not e.inferred and e not in volume],
        channels=news,
        findings=inventory.findings + findings,
    )
    return with_implied_parents(rest), len(inventory.channels) - len(news)


def _with_parents(
    connection: Connection, incoming: Inventory, served: list[ChannelEpoch]
) -> Inventory:
    stations = {station.codes for station in incoming.stations}
    codes = {"network": [pair[0] for pair in stations], "station": [pair[1] for pair in stations]}
    return Inventory(
        [row.epoch for row in epochs.load_networks(connection, codes)],
        [row.epoch for row in epochs.load_stations(connection, codes) if row.codes in stations],
        served,
    )


def _round_trip(served: Inventory, format: Format) -> set[Epoch]:
    write, read = _ROUND_TRIPS[format]
    try:
        files = [read(file) for file in write(served)]
    except InputError:
        return set()
    found: set[Epoch] = set()
    for back in files:
        found.update(back.networks, back.stations, back.channels)
    return found


def _stage_count(epoch: ChannelEpoch) -> int:
    return len(epoch.response.stages) if epoch.response else 0


def _fewer_stages(new: ChannelEpoch, old: ChannelEpoch) -> Finding:
    message = (
        f"the file's response for {new.span} has {_stage_count(new)} stages, "
        f"and replaces one of {_stage_count(old)}"
    )
    remedy = "undo the import if the file is only a summary of the stored response"
    return Finding("fewer_stages", "warning", new.label, message, remedy)
