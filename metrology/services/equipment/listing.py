"""Listing the stock: the instruments with where they are, and the models."""

from collections.abc import Collection
from datetime import datetime
from typing import Literal

from metrology.core.time import LATEST, now
from metrology.equipment.facts import DataSheet, EquipmentRole, StockStatus, Whereabouts
from metrology.inventory.nesting import group_by
from metrology.response.model import Response
from metrology.response.parts import gain_of
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.equipment.stock import last_word
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.views import EquipmentView, Page, View
from metrology.store import facts, instruments
from metrology.store.changes import reading

InstrumentStatus = Literal["installed", StockStatus]
#: An instrument that was taken out, and of which no more is recorded, may be spare too.
SPARE: tuple[InstrumentStatus, ...] = ("store", "unknown")


class InstrumentView(EquipmentView):
    """`channels` are those that it is on with no end date or, if a time was asked for, then."""

    id: int
    role: EquipmentRole
    channels: list[str]
    status: InstrumentStatus
    note: str


class SheetView(View):
    """`element` is a component or a port; empty for all."""

    element: str
    sample_rate_hz: float | None
    time: datetime | None
    sensitivity: float | None
    input_units: str | None
    stages: int
    change: int

    @classmethod
    def of(cls, sheet: DataSheet) -> "SheetView":
        return cls(
            element=sheet.element,
            sample_rate_hz=sheet.rate_hz,
            time=sheet.time,
            sensitivity=gain_of(sheet.stages) if sheet.stages else sheet.sensitivity,
            input_units=Response(sheet.stages).input_units,
            stages=len(sheet.stages),
            change=sheet.number,
        )

    def __str__(self) -> str:
        rate = f"at {self.sample_rate_hz:g} Hz" if self.sample_rate_hz else ""
        return " ".join(filter(None, (self.element, rate, f"gain {self.sensitivity or 0:g}")))


class RecordedModel(View):
    role: EquipmentRole
    manufacturer: str | None
    model: str
    spellings: list[str]
    responses: list[SheetView]


def find_instruments(
    database: Database,
    text: str = "",
    offset: int = 0,
    limit: int | None = None,
    statuses: Collection[InstrumentStatus] = (),
    time: datetime | None = None,
    as_of: datetime | None = None,
    *,
    audience: Audience,
) -> Page[InstrumentView]:
    """The instruments with `text` in their make, model or serial, at `time` or now."""
    wanted, views = text.strip().casefold(), []
    with reading(database, as_of) as (connection, moment):
        source = StoredFacts(connection, moment)
        units = {key: source.instruments[numbers[0]][1] for key, numbers in source.numbers.items()}
        units = {k: u for k, u in units.items() if wanted in str(EquipmentView.of(u)).casefold()}
        source.load_places(units)
        # A note may name a restricted station.
        recorded = [] if audience.hidden else facts.off_channels(connection, Whereabouts, moment)
    words = group_by(recorded, lambda item: source.key_of(item.role, item.equipment))
    at = time or now()
    for key, unit in units.items():
        places = [place for place in source.places_of(key) if audience.sees(place[0])]
        word = last_word(words.get(key, []), (span for _, span in places), at)
        is_installed = any(span.contains(at) for _, span in places)
        status: InstrumentStatus = (
            "installed" if is_installed else word.status if word else "unknown"
        )
        if (places or key in words) and (not statuses or status in statuses):
            view = InstrumentView(
                **dict(EquipmentView.of(unit)),
                id=source.numbers[key][0],
                role=key.role,
                channels=[
                    str(c) for c, s in places if (s.contains(time) if time else s.upper == LATEST)
                ],
                status=status,
                note=word.note if word and not is_installed else "",
            )
            views.append(view)
    return Page[InstrumentView].of(sorted(views, key=str), offset, limit)


def instrument_by_number(database: Database, number: int) -> tuple[EquipmentRole, EquipmentView]:
    """For a caller that has already found the instrument's history visible."""
    with database.read() as connection:
        role, unit = instruments.all_instruments(connection)[number]
    return role, EquipmentView.of(unit)


def recorded_models(
    database: Database, offset: int = 0, limit: int | None = None
) -> Page[RecordedModel]:
    """The models that have been added or imported. The shipped ones are in the catalogue."""
    with database.read() as connection:
        source = StoredFacts(connection)
        views = [
            RecordedModel(
                role=role,
                manufacturer=unit.manufacturer,
                model=unit.name,
                spellings=[item.spelling for item in own if item.spelling != unit.name],
                responses=list(map(SheetView.of, source.sheets_of(source.key_of(role, unit)))),
            )
            for (role, unit), own in group_by(
                source.models, lambda m: (m.role, m.equipment)
            ).items()
        ]
    return Page[RecordedModel].of(sorted(views, key=lambda m: (m.role, m.model)), offset, limit)
