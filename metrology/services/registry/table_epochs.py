"""Fitting the rows of imported tables to what the registry already knows.

A table often has no network, spells a model its own way, and repeats what is stored.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import TypeVar

from sqlalchemy import Connection

from metrology.core.errors import ConflictError, InputError
from metrology.core.ids import ChannelId
from metrology.core.refusals import each
from metrology.core.time import Span
from metrology.formats.metadata.fields import one_line
from metrology.inventory.epochs import ChannelEpoch, Equipment, Inventory, StationEpoch
from metrology.inventory.nesting import group_by, with_implied_parents
from metrology.inventory.spellings import model_key, serial_key
from metrology.response.model import ROLES, Response, Role
from metrology.services.registry.stored_facts import StoredFacts
from metrology.store import epochs
from metrology.store.tables.registry import declared_epoch

E = TypeVar("E", StationEpoch, ChannelEpoch)


class Known:
    """The stations and instruments of the database and of the other files of an import."""

    def __init__(self, connection: Connection, incoming: Sequence[Inventory]) -> None:
        self._connection = connection
        self._incoming = incoming
        self._stations = [row.epoch for row in epochs.load_stations(connection, {})]
        stated = [s for inventory in incoming for s in inventory.stations if s.network]
        self._networks = group_by(self._stations + stated, lambda station: station.code.upper())
        self._facts = StoredFacts(connection)

    def station(self, network: str, code: str, where: str) -> tuple[str, str]:
        """The codes as they are stored; an empty network is the one that has such a station."""
        named = self._networks.get(code, [])
        same = {(s.network, s.code) for s in named if network in ("", s.network.upper())}
        if len(same) == 1:
            return same.pop()
        if network:
            return network, code
        problem = "is in several networks" if same else "has no network"
        raise InputError(
            f"{where}: station {code} {problem}", "add a network column, or --set network=CODE"
        )

    def news(self, table: Inventory, name: str) -> tuple[Inventory, int]:
        """The rows that say something new, and the count of channel rows that do not."""
        codes = [row.codes[:2] for own in (table.stations, table.channels) for row in own]
        each(lambda pair: self.station(pair[0], pair[1], name), dict.fromkeys(codes))
        stations = []
        held = {(station.codes, station.span): station for station in self._stations}
        for row in table.stations:
            network, code = self.station(row.network, row.code, name)
            row = replace(row, network=network, code=code)
            if not _repeats(row, held.get((row.codes, row.span))) or self._is_contested(row):
                stations.append(row)
        channels = self._channel_news(table.channels, name)
        fresh = Inventory(stations=stations, channels=channels, findings=table.findings)
        return with_implied_parents(fresh), len(table.channels) - len(channels)

    def _is_contested(self, row: E) -> bool:
        """Whether another epoch of the import overlaps the row, and would stand without it."""
        return sum(map(row.span.overlaps, self._spans.get(row.codes[1:], []))) > 1

    @cached_property
    def _spans(self) -> dict[tuple[str, ...], list[Span]]:
        """Of the import's epochs, by their codes without the network, which a table may lack."""
        spans: dict[tuple[str, ...], list[Span]] = {}
        for inventory in self._incoming:
            stated = [station for station in inventory.stations if not station.inferred]
            for codes, span in [
                (e.codes, e.span) for own in (stated, inventory.channels) for e in own
            ]:
                spans.setdefault(codes[1:], []).append(span)
        return spans

    def _channel_news(self, rows: Iterable[ChannelEpoch], name: str) -> list[ChannelEpoch]:
        rows = [
            replace(row, id=ChannelId(*self.station(*row.id[:2], name), *row.id[2:]))
            for row in rows
        ]
        stored = epochs.load_served(self._connection, {"station": {r.id.station for r in rows}})
        served = {
            (row.codes, row.span): row
            for row in epochs.with_responses(self._connection, stored, with_stages=False)
        }
        ids = {row.epoch.id for row in stored}
        declared = epochs.load_channels(self._connection, declared_epoch, ids)
        declared_spans = {(row.codes, row.span) for row in declared}
        # Reading a table turns location 1 into 01, which is wrong where 1 is the real code.
        spelt = {_as_read(channel): channel for channel in ids} | {c: c for c in ids}
        news = []
        for row in rows:
            row = replace(row, id=spelt.get(row.id, row.id))
            old = served.get((row.codes, row.span))
            stays = (row.codes, row.span) in declared_spans and self._is_contested(row)
            if old and _repeats(row, old.epoch) and not stays:
                continue
            if old and (row.codes, row.span) not in declared_spans:
                raise ConflictError(
                    f"{name}: the row of {row.id} from {row.span} alters an epoch that swaps, "
                    "calibrations or corrections have cut",
                    "change it with `metrology amend`",
                )
            units = {role: self._spelt(role, getattr(row, role)) for role in ROLES}
            news.append(replace(row, sensor=units["sensor"], logger=units["logger"]))
        return news

    def _spelt(self, role: Role, unit: Equipment | None) -> Equipment | None:
        """The instrument as it was first spelt, so that all its epochs read alike."""
        known = unit and self._facts.first_spelling(role, unit)
        return (
            replace(known, manufacturer=known.manufacturer or unit.manufacturer)
            if known and unit
            else unit
        )


def _as_read(channel: ChannelId) -> ChannelId:
    location = channel.location.zfill(2) if channel.location.isdecimal() else channel.location
    return channel._replace(location=location.upper(), channel=channel.channel.upper())


def _repeats(row: E, stored: E | None) -> bool:
    """Whether all that the row says is stored already."""
    names = (item.name for item in fields(row) if item.compare)
    return stored is not None and all(_agrees(getattr(row, n), getattr(stored, n)) for n in names)


def _agrees(said: object, stored: object) -> bool:
    if said is None or said is False or said == ():
        return True
    if isinstance(said, Equipment) and isinstance(stored, Equipment):
        same = model_key(said.name) in ("", model_key(stored.name))
        same &= serial_key(said.serial) in ("", serial_key(stored.serial))
        return same and _agrees(said.manufacturer, stored.manufacturer)
    if isinstance(said, Response) and isinstance(stored, Response):
        names = ("value", "frequency_hz", "input_units")
        pairs = ((getattr(r.sensitivity, name, None) for r in (said, stored)) for name in names)
        return all(_agrees(*pair) for pair in pairs)
    if isinstance(said, float) and isinstance(stored, float):
        # A spreadsheet keeps 15 digits, and a table's heights are rounded to the nanometre.
        return math.isclose(said, stored, rel_tol=1e-12, abs_tol=1e-9 if abs(said) > 1e-3 else 0)
    return said == (one_line(stored) if isinstance(stored, str) else stored)
