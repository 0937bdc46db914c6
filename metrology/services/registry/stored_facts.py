"""The database as a source of facts for composing channels."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property

from sqlalchemy import Connection

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.equipment import facts as kinds
from metrology.equipment.facts import ChannelFacts, DataSheet, Declared, EquipmentRole
from metrology.equipment.identity import Identities, InstrumentKey
from metrology.inventory.epochs import ChannelEpoch, Equipment, StationEpoch
from metrology.inventory.nesting import group_by
from metrology.store import calibrations, channels, epochs, facts, instruments
from metrology.store.rows import Moment
from metrology.store.tables.registry import declared_epoch

#: Declared epochs by channel and digest. The digest alone would do for one station only.
AtHand = Mapping[tuple[ChannelId, str], ChannelEpoch]

_LISTS: dict[type[kinds.Fact], str] = {
    kinds.Installation: "installations",
    kinds.DataSheet: "sheets",
    kinds.Connection: "connections",
    kinds.Setting: "settings",
    kinds.Correction: "corrections",
    kinds.Division: "divisions",
}


class StoredFacts:
    """One state of the registry. What has been read is kept, so make another after writing facts.

    change: the one in progress. at_hand: declared epochs that need not be loaded again.
    """

    def __init__(
        self,
        connection: Connection,
        moment: Moment = None,
        change: int | None = None,
        at_hand: AtHand | None = None,
    ) -> None:
        self.connection, self.moment, self._change = connection, moment, change
        self._at_hand = at_hand or {}
        self.models = facts.off_channels(connection, kinds.ModelSpelling, moment)
        self.identities = Identities(self.models)
        self.instruments = instruments.all_instruments(connection)
        for role, equipment in self.instruments.values():
            self.identities.learn(role, equipment)
        self._channels: dict[ChannelId, ChannelFacts] = {}
        self._stations: dict[tuple[str, ...], list[StationEpoch]] = {}
        self._places: dict[InstrumentKey, list[tuple[ChannelId, Span]]] = {}
        self._sheets: dict[InstrumentKey, list[DataSheet]] = {}

    def load(self, ids: Iterable[ChannelId], learn: bool = False) -> None:
        """Read many channels at once. With `learn`, their instruments may be new ones."""
        if not (new := {key: ChannelFacts(key) for key in ids if key not in self._channels}):
            return
        connection, moment = self.connection, self.moment
        stored = epochs.load_channels(connection, declared_epoch, new, moment)
        absent = [row for row in stored if (row.epoch.id, row.digest) not in self._at_hand]
        loaded = {row.id: row.epoch for row in epochs.with_responses(connection, absent)}
        for row in stored:
            epoch = loaded.get(row.id) or self._at_hand[row.epoch.id, row.digest]
            new[epoch.id].declared.append(
                Declared(epoch, row.known_from, row.source_digest is None)
            )
        numbers = channels.numbers(connection, new)
        for kind, name in _LISTS.items():
            for fact in facts.on_channels(connection, kind, numbers, moment):
                getattr(new[vars(fact)["channel"]], name).append(fact)
        for item in calibrations.load_approved(connection, numbers, moment):
            new[item.channel].calibrations.append(item)
        self._channels |= new
        found = epochs.load_stations(connection, {"station": {key.station for key in new}}, moment)
        self._stations |= group_by((row.epoch for row in found), lambda epoch: epoch.codes)
        for role, equipment in (pair for own in new.values() for pair in own.named if learn):
            self.identities.learn(role, equipment)

    def of_channel(self, channel: ChannelId) -> ChannelFacts:
        self.load([channel])
        return self._channels[channel]

    def station_of(self, channel: ChannelId) -> Sequence[StationEpoch]:
        return self._stations.get(channel[:2], ())

    @cached_property
    def numbers(self) -> dict[InstrumentKey, list[int]]:
        """The row numbers of each stored instrument. The first is the one that is used."""
        keys = {number: self.identities.key(*item) for number, item in self.instruments.items()}
        return {key: own for key, own in group_by(keys, keys.get).items() if key}

    def first_spelling(self, role: EquipmentRole, equipment: Equipment) -> Equipment | None:
        key = self.identities.key(role, equipment)
        return self.instruments[self.numbers[key][0]][1] if key and key in self.numbers else None

    def register(self, units: Iterable[tuple[EquipmentRole, Equipment]]) -> None:
        """Give a row to each instrument that has a serial and is new."""
        new: dict[InstrumentKey, tuple[EquipmentRole, Equipment]] = {}
        for unit in units:
            if (key := self.identities.key(*unit)) and key not in self.numbers:
                new.setdefault(key, unit)
        numbers = instruments.add_instruments(self.connection, list(new.values()))
        for (key, unit), number in zip(new.items(), numbers, strict=True):
            self.instruments[number], self.numbers[key] = unit, [number]

    def load_places(self, keys: Iterable[InstrumentKey]) -> None:
        new = {key for key in keys if key not in self._places}
        owners = {number: key for key in new for number in self.numbers.get(key, ())}
        self._places |= {key: [] for key in new}
        for item in instruments.of_instruments(self.connection, owners, self.moment):
            self._places[owners[item.instrument_id]].append((item.channel, item.span))

    def places_of(self, instrument: InstrumentKey) -> Sequence[tuple[ChannelId, Span]]:
        if instrument not in self._places:
            self.load_places([instrument])
        return self._places[instrument]

    def channels_with(self, instrument: InstrumentKey) -> Collection[ChannelId]:
        """A channel that came from equipment tables says nothing of its own, until it is edited."""
        ids = {channel for channel, _ in self.places_of(instrument)}
        ids = {key for key in ids if key in self._edited or key not in self._from_tables}
        self.load(ids)
        return ids

    def has_history(self, instrument: InstrumentKey) -> bool:
        """Whether anything has been entered that could bear on the instrument."""
        if instrument in self._stock or instrument in self._bench:
            return True
        return bool(self._edited) and any(
            key in self._edited for key, _ in self.places_of(instrument)
        )

    def sheets_of(self, instrument: InstrumentKey) -> Sequence[DataSheet]:
        if instrument not in self._stock:
            return ()
        if instrument not in self._sheets:
            ids = [sheet.row for sheet in self._stock[instrument]]
            self._sheets[instrument] = facts.off_channels(
                self.connection, DataSheet, self.moment, ids
            )
        return self._sheets[instrument]

    def model_sheets(self, role: EquipmentRole, model: str) -> Sequence[DataSheet]:
        return self.sheets_of(InstrumentKey(role, model, ""))

    def bench_of(self, instrument: InstrumentKey) -> Sequence[kinds.BenchCalibration]:
        return self._bench.get(instrument, ())

    def key_of(self, role: EquipmentRole, equipment: Equipment | None) -> InstrumentKey:
        """An instrument's key or, without a serial, its model's."""
        model = InstrumentKey(role, self.identities.model(role, equipment), "")
        return self.identities.key(role, equipment) or model

    @cached_property
    def _stock(self) -> dict[InstrumentKey, list[DataSheet]]:
        found = facts.off_channels(self.connection, DataSheet, self.moment, with_responses=False)
        return group_by(found, lambda sheet: self.key_of(sheet.role, sheet.equipment))

    @cached_property
    def _bench(self) -> dict[InstrumentKey, list[kinds.BenchCalibration]]:
        found = facts.off_channels(self.connection, kinds.BenchCalibration, self.moment)
        return group_by(found, lambda item: self.key_of(item.role, item.equipment))

    @cached_property
    def _edited(self) -> set[ChannelId]:
        numbers = facts.channels_with(self.connection, False, self.moment, self._change)
        numbers |= calibrations.calibrated_channels(self.connection)
        return set(channels.by_number(self.connection, numbers).values())

    @cached_property
    def _from_tables(self) -> set[ChannelId]:
        numbers = facts.channels_with(self.connection, True, self.moment, None)
        return set(channels.by_number(self.connection, numbers).values())
