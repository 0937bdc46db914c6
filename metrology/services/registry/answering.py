"""Answers of fdsnws-station, and the StationXML that they share with `export`."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import IO

from sqlalchemy import Connection

from metrology.core.errors import InputError
from metrology.core.time import now
from metrology.formats.metadata.fdsn_text import write_fdsn_text
from metrology.formats.metadata.stationxml.document import (
    Branch,
    stated_total,
    with_selected_count,
    with_start,
    with_total,
    write_document,
)
from metrology.inventory.epochs import NetworkEpoch
from metrology.inventory.selection import Query
from metrology.services.access.audience import INSIDER, Audience
from metrology.services.database import Database
from metrology.services.registry.selecting import Selection, StoredChannel, as_inventory, select
from metrology.store import responses, rows
from metrology.store.changes import latest_change_time, load_changes, reading
from metrology.store.epochs import count_stations


def answer_query(
    database: Database, query: Query, as_text: bool, audience: Audience, stream: IO[bytes]
) -> bool:
    """Write an fdsnws-station answer. False if nothing matches."""
    with reading(database, query.as_of) as (connection, moment):
        if not (selection := select(connection, moment, query, audience)):
            return False
        if not as_text:
            # One channel without a start stops the whole run of ObsPy's MassDownloader.
            stream.writelines(
                stationxml_of(connection, moment, selection, query, audience, dated=True)
            )
            return True
        inventory = as_inventory(connection, selection, with_stages=False)
        listed = inventory.networks if query.level == "network" else []
        totals = {net: _total_stations(connection, moment, net, audience) for net in listed}
    if query.level == "response":
        raise InputError("the text format has no response level", "ask for format=xml")
    text = write_fdsn_text(inventory, query.level, totals)
    stream.write(text.encode())
    return text.count("\n") > 1


def _total_stations(
    connection: Connection, moment: rows.Moment, network: NetworkEpoch, audience: Audience
) -> int:
    """The total that the network's source stated, or the number stored if that is larger."""
    hidden = (codes[1] for codes in audience.hidden if codes[:-1] == network.codes)
    stored = count_stations(connection, network.code, hidden, moment)
    return max(stored, stated_total(network.xml) or 0)


def channels_of(selection: Selection) -> list[StoredChannel]:
    return [channel for _, stations in selection for _, own in stations for channel in own]


def stationxml_of(
    connection: Connection,
    moment: rows.Moment,
    selection: Selection,
    query: Query,
    audience: Audience,
    dated: bool = False,
) -> Iterator[bytes]:
    """Joined from stored XML, and dated by the last change, so equal states give equal bytes."""
    whole = query == Query(as_of=query.as_of) and audience == INSIDER

    def counted(xml: str, below: Sequence[object]) -> str:
        return xml if whole else with_selected_count(xml, len(below))

    def totalled(network: NetworkEpoch) -> str:
        if stated_total(network.xml) is None:
            return network.xml
        return with_total(network.xml, _total_stations(connection, moment, network, audience))

    branches = _channel_branches(
        connection, channels_of(selection), query.level == "response", dated
    )
    deep = query.level in ("channel", "response")
    networks = (
        Branch(
            counted(totalled(network.epoch), stations),
            (
                Branch(
                    counted(station.epoch.xml, own) if deep else station.epoch.xml,
                    (next(branches) for _ in own) if deep else (),
                )
                for station, own in stations
                if query.level != "network"
            ),
        )
        for network, stations in selection
    )
    created = time_of_state(connection, moment)
    return write_document((network.epoch.header for network, _ in selection), networks, created)


def time_of_state(connection: Connection, moment: rows.Moment) -> datetime:
    """When the last change up to `moment` was recorded."""
    if moment:
        recorded: datetime = load_changes(connection, [moment])[moment].recorded_at
        return recorded
    return latest_change_time(connection) or now()


def _channel_branches(
    connection: Connection, channels: Sequence[StoredChannel], with_stages: bool, dated: bool
) -> Iterator[Branch]:
    for batch in rows.batches(channels):
        ids = (row.response_id for row in batch if row.response_id)
        texts = responses.load_xml(connection, ids, with_stages)
        for row in batch:
            xml = row.epoch.xml
            if dated and "startDate=" not in xml.partition(">")[0]:
                xml = with_start(xml)
            if row.response_id is None:
                yield Branch(xml)
            else:
                head, stages = texts[row.response_id]
                yield Branch(xml, [Branch(head, stages=stages)])
