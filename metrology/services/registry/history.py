"""The life of a channel, and of an instrument."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection

from metrology.core.errors import NotFoundError
from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.equipment import facts as kinds
from metrology.equipment.identity import InstrumentKey
from metrology.inventory.spellings import serial_key
from metrology.services.access.audience import Audience, unknown_channel
from metrology.services.calibration.reading import CalibrationView, views_of
from metrology.services.database import Database
from metrology.services.equipment.listing import SheetView
from metrology.services.equipment.stock import whereabouts_of
from metrology.services.registry.log import ChangeView, change_views, visible_changes
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.views import EpochView, EquipmentView, View
from metrology.store import calibrations, channels, epochs, facts, instruments
from metrology.store.changes import load_changes, reading
from metrology.store.instruments import StoredInstallation
from metrology.store.rows import Moment
from metrology.store.tables.registry import served_epoch

FactKind = Literal[
    "swap", "removal", "datasheet", "correction", "setting", "wiring", "bench", "stock"
]


class InstallationView(View):
    channel: str
    role: kinds.EquipmentRole
    instrument_id: int
    instrument: EquipmentView
    start: datetime | None
    end: datetime | None


class EventView(View):
    """Something that was entered by hand. `change` is the number to give to `undo`.

    `channel` is empty for what happened to an instrument in stock.
    """

    kind: FactKind
    channel: str
    start: datetime | None
    end: datetime | None
    summary: str
    change: int
    author: str
    reason: str


class History(View):
    """Each list is oldest first. An instrument's history has no epochs and no changes."""

    epochs: list[EpochView]
    events: list[EventView]
    changes: list[ChangeView]
    installations: list[InstallationView]
    calibrations: list[CalibrationView]


def history(
    database: Database, subject: str, as_of: datetime | None = None, *, audience: Audience
) -> History:
    """Of the instruments with that serial or, failing those, the channels with that pattern."""
    with reading(database, as_of) as (connection, moment):
        source = StoredFacts(connection, moment)
        keys = [key for key in source.numbers if key.serial == serial_key(subject)]
        if found := _of_instruments(source, keys, audience):
            return found
        if subject.count(".") <= 3 and (
            found := _of_channels(connection, Pattern.parse(subject), moment, audience)
        ):
            return found
    raise NotFoundError(f"no channel or serial {subject} is known", "check the spelling")


def channel_history(
    database: Database, pattern: Pattern, as_of: datetime | None = None, *, audience: Audience
) -> History:
    with reading(database, as_of) as (connection, moment):
        if found := _of_channels(connection, pattern, moment, audience):
            return found
    raise unknown_channel(pattern)


def instrument_history(
    database: Database, number: int, as_of: datetime | None = None, *, audience: Audience
) -> History:
    with reading(database, as_of) as (connection, moment):
        source = StoredFacts(connection, moment)
        keys = [key for key, numbers in source.numbers.items() if number in numbers]
        if found := _of_instruments(source, keys, audience):
            return found
    raise NotFoundError(f"no instrument {number} is known", "search by its serial")


def _installation_views(found: Iterable[StoredInstallation]) -> list[InstallationView]:
    return [
        InstallationView(
            channel=str(item.channel),
            role=item.role,
            instrument_id=item.instrument_id,
            instrument=EquipmentView.of(item.equipment),
            start=item.span.start,
            end=item.span.end,
        )
        for item in found
    ]


def _of_instruments(
    source: StoredFacts, keys: Sequence[InstrumentKey], audience: Audience
) -> History | None:
    connection, moment = source.connection, source.moment
    numbers = [number for key in keys for number in source.numbers[key]]
    places = [
        i
        for i in instruments.of_instruments(connection, numbers, moment)
        if audience.sees(i.channel)
    ]
    # A note or a reason may name a restricted station.
    in_stock = [
        fact
        for key in (() if audience.hidden else keys)
        for fact in (*whereabouts_of(source, key), *source.sheets_of(key), *source.bench_of(key))
    ]
    if not places and not in_stock:
        return None
    made = calibrations.find(connection, moment, instrument_id=numbers)
    return History(
        epochs=[],
        events=_events(connection, in_stock),
        changes=[],
        installations=_installation_views(places),
        calibrations=views_of(connection, [r for r in made if audience.sees(channels.id_of(r))]),
    )


def _of_channels(
    connection: Connection, pattern: Pattern, moment: Moment, audience: Audience
) -> History | None:
    ids = {
        key: n for key, n in channels.matching(connection, pattern).items() if audience.sees(key)
    }
    if not (served := epochs.load_channels(connection, served_epoch, ids, moment)):
        return None
    recorded = (
        f for kind in facts.OF_CHANNELS for f in facts.on_channels(connection, kind, ids, moment)
    )
    numbers = {n for n in channels.changes_of(connection, ids) if moment is None or n <= moment}
    changes = sorted(load_changes(connection, numbers).values())
    loaded = epochs.with_responses(connection, served, with_stages=False)
    return History(
        epochs=[EpochView.of(row.epoch, row.applied) for row in loaded],
        events=_events(connection, [f for f in recorded if f.origin in ("entered", "upgraded")]),
        changes=change_views(visible_changes(connection, changes, audience)),
        installations=_installation_views(instruments.on_channels(connection, ids, moment)),
        calibrations=views_of(
            connection, calibrations.find(connection, moment, channel_id=ids.values())
        ),
    )


def _events(connection: Connection, recorded: Sequence[kinds.Fact]) -> list[EventView]:
    changes = load_changes(connection, (fact.number for fact in recorded))
    views = (
        EventView(
            kind=kind,
            channel=str(getattr(fact, "channel", None) or ""),
            start=span.start,
            end=span.end,
            summary=summary,
            change=fact.number,
            author=changes[fact.number].author,
            reason=changes[fact.number].reason,
        )
        for fact in recorded
        for kind, span, summary in _described(fact)
    )
    return sorted(dict.fromkeys(views), key=lambda e: (e.start is not None, e.start, e.change))


def _described(fact: kinds.Fact) -> Iterator[tuple[FactKind, Span, str]]:
    """Nothing for a fact that is only a part of another, such as a swap's data sheet."""
    match fact:
        case kinds.Installation(equipment=None):
            yield "removal", fact.span, f"{fact.role} taken out"
        case kinds.Installation():
            yield "swap", fact.span, f"{fact.role} {EquipmentView.of(fact.equipment)}"
        case kinds.DataSheet(channel=None):
            yield "datasheet", Span(fact.time), str(SheetView.of(fact))
        case kinds.DataSheet(with_installation=False):
            yield "datasheet", Span(fact.time), f"{fact.role} {EquipmentView.of(fact.equipment)}"
        case kinds.Correction():
            yield "correction", fact.span, fact.summary
        case kinds.Setting():
            yield "setting", fact.span, f"{fact.target} gain × {fact.factor:g}"
        case kinds.Connection():
            polarity = {True: "reversed", False: "normal", None: None}[fact.is_reversed]
            said = {"component": fact.component, "port": fact.port, "polarity": polarity}
            yield "wiring", fact.span, ", ".join(f"{k} {v}" for k, v in said.items() if v)
        case kinds.BenchCalibration():
            names = ("period_s", "damping", "sensitivity", "frequency_hz")
            values = (f"{name} {value:g}" for name in names if (value := getattr(fact, name)))
            yield "bench", Span(fact.time), f"{fact.element} {', '.join(values)}".lstrip()
        case kinds.Whereabouts():
            yield "stock", fact.span, f"{fact.status} {fact.note}".rstrip()
