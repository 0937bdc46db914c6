"""Recognising the registry's own exports when they come back.

SAC PZ, RESP, the archive and FDSN text say less than is stored. Taken as corrections, they would
replace whole responses by their summaries, and cut declared epochs at every calibration.
"""

from collections.abc import Callable
from dataclasses import replace

from sqlalchemy import Connection

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.formats.metadata.archive import read_archive, write_archive
from metrology.formats.metadata.detect import Format
from metrology.formats.metadata.fdsn_text import read_fdsn_text, write_fdsn_text
from metrology.formats.metadata.resp import read_resp
from metrology.formats.metadata.resp_writer import write_resp
from metrology.formats.metadata.sacpz import read_sacpz
from metrology.formats.metadata.sacpz_writer import write_sacpz
from metrology.formats.metadata.stationxml.render import rendered_channel
from metrology.inventory.epochs import ChannelEpoch, Inventory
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
}


def without_restated(
    connection: Connection, inventory: Inventory, format: Format | None
) -> tuple[Inventory, int]:
    """Leave out, and count, each epoch that is exactly a served one as `format` would hold it."""
    formats = [name for name in _ROUND_TRIPS if format in (name, "zip")]
    incoming = {(epoch.id, epoch.span) for epoch in inventory.channels if not epoch.xml}
    if not formats or not incoming:
        return inventory, 0
    stored = epochs.load_channels(connection, served_epoch, (key for key, _ in incoming))
    alike = [row for row in stored if (row.epoch.id, row.span) in incoming]
    served = {(r.epoch.id, r.span): r.epoch for r in epochs.with_responses(connection, alike)}
    imported = imported_sources(
        epochs.load_channels(connection, declared_epoch, (key for key, _ in served))
    )
    news, findings = [], []
    for epoch in inventory.channels:
        old = None if epoch.xml else served.get((epoch.id, epoch.span))
        # An epoch that was imported from such a file must go on outranking those that it overlaps.
        if old and (epoch.codes, epochs.epoch_digest(rendered_channel(epoch))) in imported:
            old = None
        if old and any(_round_trip(old, name) == [epoch] for name in formats):
            continue
        news.append(epoch)
        if old and 0 < _stage_count(epoch) < _stage_count(old):
            findings.append(_fewer_stages(epoch, old))
    rest = replace(
        inventory,
        networks=[network for network in inventory.networks if not network.inferred],
        stations=[station for station in inventory.stations if not station.inferred],
        channels=news,
        findings=inventory.findings + findings,
    )
    return with_implied_parents(rest), len(inventory.channels) - len(news)


def _round_trip(epoch: ChannelEpoch, format: Format) -> list[ChannelEpoch]:
    write, read = _ROUND_TRIPS[format]
    try:
        return [back for file in write(Inventory(channels=[epoch])) for back in read(file).channels]
    except InputError:
        return []


def _stage_count(epoch: ChannelEpoch) -> int:
    return len(epoch.response.stages) if epoch.response else 0


def _fewer_stages(new: ChannelEpoch, old: ChannelEpoch) -> Finding:
    message = (
        f"the file's response for {new.span} has {_stage_count(new)} stages, "
        f"and replaces one of {_stage_count(old)}"
    )
    remedy = "undo the import if the file is only a summary of the stored response"
    return Finding("fewer_stages", "warning", new.label, message, remedy)
