"""The stock: models, and instruments wherever they are, with all that is known of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from sqlalchemy import Connection

from metrology.core.errors import ConflictError, InputError, NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.seed import component_of
from metrology.core.time import Span, format_time
from metrology.equipment.facts import (
    BenchCalibration,
    DataSheet,
    EquipmentRole,
    Fact,
    ModelSpelling,
    StockStatus,
    Whereabouts,
)
from metrology.equipment.identity import InstrumentKey
from metrology.inventory.epochs import Equipment
from metrology.inventory.spellings import model_key, serial_key
from metrology.response.instruments import find_instrument
from metrology.response.model import Response
from metrology.response.nominal import require_positive
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.database import Database, Signature
from metrology.services.equipment.sheets import data_sheet, named
from metrology.services.registry.consequences import result_of
from metrology.services.registry.deriving import refresh
from metrology.services.registry.stored_facts import StoredFacts
from metrology.services.views import ChangeResult
from metrology.store import facts
from metrology.store.changes import Change


@dataclass(frozen=True)
class SheetRequest:
    """A nominal response for `elements`: a sensor's components or a logger's ports, or all.

    `spec.sample_rate_hz` is the rate that a logger's response is for.
    """

    spec: ResponseSpec = field(default_factory=ResponseSpec)
    elements: Sequence[str] = ()


@dataclass(frozen=True)
class Wanted:
    """An instrument as a user names it. The serial is enough while no other has it."""

    serial: str
    model: str | None = None
    manufacturer: str | None = None
    role: EquipmentRole | None = None


@dataclass(frozen=True)
class BenchValues:
    """Without a frequency, the sensitivity is that of the flat part."""

    period_s: float | None = None
    damping: float | None = None
    sensitivity: float | None = None
    frequency_hz: float | None = None


def add_model(
    database: Database,
    role: EquipmentRole,
    model: Equipment,
    spellings: Sequence[str],
    sheets: Sequence[SheetRequest],
    signature: Signature,
) -> ChangeResult:
    """Add a model, or add spellings or responses to it. A response replaces its like."""
    names = [name.strip() for name in (model.name, *spellings)]
    if not all(map(model_key, names)):
        raise InputError("a model needs a name with a letter or a digit in it")
    with signature.change(database, "model", f"{role} {model.name}") as change:
        source = StoredFacts(change.connection)
        known = {model_key(item.spelling): item for item in source.models if item.role == role}
        model = known[model_key(names[0])].equipment if model_key(names[0]) in known else model
        for name in names:
            if (other := known.get(model_key(name))) and other.equipment != model:
                raise ConflictError(
                    f"{name} is already a name of the {other.equipment.name}",
                    "choose another spelling",
                )
        fresh = {model_key(name): name for name in names if model_key(name) not in known}
        facts.add(
            change,
            [
                ModelSpelling(number=change.id, role=role, equipment=model, spelling=name)
                for name in fresh.values()
            ],
        )
        findings = _add_sheets(change, source, role, model, sheets, None)
        return _finish(change, [(role, Equipment(model=name)) for name in names], findings)


def add_instrument(
    database: Database,
    role: EquipmentRole,
    unit: Equipment,
    sheets: Sequence[SheetRequest],
    signature: Signature,
    time: datetime | None = None,
    note: str = "",
) -> ChangeResult:
    """Add an instrument to the store, or give a known one its own response from `time` on."""
    if not unit.name.strip() or unit.identity is None:
        raise InputError("an instrument in stock needs a model and a real serial", "give both")
    with signature.change(database, "stock", f"{role} {unit.name} {unit.serial}") as change:
        source = StoredFacts(change.connection)
        source.identities.learn(role, unit)
        unit = named(source, role, unit) or unit
        key = source.key_of(role, unit)
        source.register([(role, unit)])
        is_new = not (source.places_of(key) or whereabouts_of(source, key))
        if is_new:
            arrival = Whereabouts(
                number=change.id,
                role=role,
                equipment=unit,
                span=Span(time),
                status="store",
                note=note,
            )
            facts.add(change, [arrival])
        elif (
            time is None and source.places_of(key) and any(s.spec != ResponseSpec() for s in sheets)
        ):
            raise InputError(
                f"the {unit.name} {unit.serial} has been installed before",
                "say with --time from when this response holds",
            )
        return _finish(
            change, [(role, unit)], _add_sheets(change, source, role, unit, sheets, time)
        )


def send(
    database: Database,
    wanted: Wanted,
    status: StockStatus,
    time: datetime,
    note: str,
    signature: Signature,
) -> ChangeResult:
    """Record that a spare instrument went to the store, to repair or out of use."""
    with signature.change(database, "stock", "") as change:
        role, unit = _uninstalled(StoredFacts(change.connection), wanted, time)
        change.subject = f"{role} {unit.name} {unit.serial}: {status}"
        facts.add(
            change,
            [
                Whereabouts(
                    number=change.id,
                    role=role,
                    equipment=unit,
                    span=Span(time),
                    status=status,
                    note=note,
                )
            ],
        )
        return _finish(change, [], [])


def calibrate_on_bench(
    database: Database,
    wanted: Wanted,
    time: datetime,
    elements: Sequence[str],
    values: BenchValues,
    signature: Signature,
) -> ChangeResult:
    """Record values measured away from any channel. They hold from `time` on."""
    given: dict[str, Any] = {
        n: require_positive(n, v) for n, v in vars(values).items() if v is not None
    }
    if not given.keys() - {"frequency_hz"}:
        raise InputError("nothing was measured", "give a period, a damping or a sensitivity")
    with signature.change(database, "bench", "") as change:
        source = StoredFacts(change.connection)
        role, unit = _uninstalled(source, wanted, time)
        if role != "sensor" and given.keys() & {"period_s", "damping"}:
            raise InputError(f"a {role} has no period or damping", "give only its sensitivity")
        change.subject = f"{role} {unit.name} {unit.serial}: " + ", ".join(
            f"{n} {v:g}" for n, v in given.items()
        )
        made = BenchCalibration(number=change.id, role=role, equipment=unit, time=time, **given)
        named = _elements(role, elements)
        facts.add(change, [replace(made, element=element) for element in named])
        key = find_instrument_key(source, wanted)
        return _finish(change, [(role, unit)], list(_unknown_components(source, key, named)))


def _unknown_components(
    source: StoredFacts, key: InstrumentKey, named: Sequence[str]
) -> Iterator[Finding]:
    known = {component_of(channel.channel) for channel, _ in source.places_of(key)}
    known |= {sheet.element for sheet in source.sheets_of(key)} - {""}
    for name in sorted(set(named) - known - {""}) if known and key.role == "sensor" else ():
        message = f"the sensor has no component {name} so far, only {', '.join(sorted(known))}"
        yield Finding("unknown_component", "warning", "", message, "if that is a slip, undo it")


def find_instrument_key(source: StoredFacts, wanted: Wanted) -> InstrumentKey:
    keys = [
        key
        for key in source.numbers
        if key.serial == serial_key(wanted.serial) and wanted.role in (None, key.role)
        if wanted.model is None
        or source.identities.key(
            key.role, Equipment(wanted.manufacturer, wanted.model, wanted.serial)
        )
        == key
    ]
    if len(keys) == 1:
        return keys[0]
    if not keys:
        raise NotFoundError(
            f"no instrument with the serial {wanted.serial} is known",
            "add it with `metrology instrument add`",
        )
    units = (source.instruments[source.numbers[key][0]] for key in keys)
    listed = ", ".join(f"{role} {unit.name}" for role, unit in units)
    raise InputError(
        f"several instruments have the serial {wanted.serial}: {listed}",
        "name the model, and the role or maker",
    )


def whereabouts_of(source: StoredFacts, key: InstrumentKey) -> list[Whereabouts]:
    found = facts.off_channels(source.connection, Whereabouts, source.moment)
    return [item for item in found if source.key_of(item.role, item.equipment) == key]


def last_word(
    recorded: Sequence[Whereabouts], places: Iterable[Span], time: datetime
) -> Whereabouts | None:
    """Where an instrument is at `time`, unless it has been installed since that was recorded."""
    installed = max((span.lower for span in places if span.lower <= time), default=None)
    current = [item for item in recorded if item.span.contains(time)]
    return (
        current[-1] if current and not (installed and installed >= current[-1].span.lower) else None
    )


def status_remarks(
    source: StoredFacts, key: InstrumentKey | None, time: datetime, channel: ChannelId
) -> Iterator[Finding]:
    """An instrument that is put in should not be in repair, retired or at another site."""
    if key is None or key not in source.numbers:
        return
    word = last_word(whereabouts_of(source, key), (span for _, span in source.places_of(key)), time)
    if word and word.status != "store":
        message = f"the {key.role} was last recorded as: {word.status} {word.note}".rstrip()
        yield Finding("not_in_store", "warning", str(channel), message, "check its serial")


def channels_using(
    connection: Connection, units: Sequence[tuple[EquipmentRole, Equipment]]
) -> set[ChannelId]:
    """The channels that have had any of the instruments or, for one without a serial, its model."""
    source = StoredFacts(connection)
    keys = {source.key_of(*unit) for unit in units}
    models = {key[:2] for key in keys if not key.serial}
    keys |= {key for key in source.numbers if key[:2] in models}
    source.load_places(keys)
    ids = {channel for key in keys for channel, _ in source.places_of(key)}
    for channel, role, name in facts.installed_models(connection) if models else ():
        if source.key_of(role, Equipment(model=name))[:2] in models:
            ids.add(channel)
    return ids


def _uninstalled(
    source: StoredFacts, wanted: Wanted, time: datetime
) -> tuple[EquipmentRole, Equipment]:
    key = find_instrument_key(source, wanted)
    role, unit = source.instruments[source.numbers[key][0]]
    for channel, span in source.places_of(key):
        if span.contains(time):
            raise ConflictError(
                f"{role} {unit.name} {unit.serial} is on {channel} at {format_time(time)}",
                "first record its removal with `metrology instrument remove`",
            )
    return role, unit


def _elements(role: EquipmentRole, given: Sequence[str]) -> list[str]:
    names = [name.strip() for text in given for name in text.split(",") if name.strip()]
    if role == "sensor" and any(len(name) != 1 for name in names):
        raise InputError(
            f"{', '.join(names)} are not components", "give single letters, such as Z or 1"
        )
    return [component_of(f"..{name.upper()}") if role == "sensor" else name for name in names] or [
        ""
    ]


def _add_sheets(
    change: Change,
    source: StoredFacts,
    role: EquipmentRole,
    unit: Equipment,
    requests: Sequence[SheetRequest],
    time: datetime | None,
) -> list[Finding]:
    """A sheet for the same element, rate and time as an earlier one corrects that."""
    findings: list[Finding] = []
    old = source.sheets_of(source.key_of(role, unit))
    for request in (
        item for item in requests if replace(item.spec, sample_rate_hz=None) != ResponseSpec()
    ):
        for element in _elements(role, request.elements):
            # A file of several components is asked for this one.
            spec = replace(
                request.spec,
                channel=ChannelId("", "", "", f"??{element}")
                if role == "sensor" and element
                else None,
            )
            sheet, notes = data_sheet(
                change, role, replace(spec, model=unit.name if find_instrument(unit.name) else None)
            )
            rate_hz = (
                (Response(sheet.stages).output_rate_hz or spec.sample_rate_hz)
                if role == "logger"
                else None
            )
            if role == "sensor" and not (sheet.stages or unit.serial):
                raise InputError(
                    "a sensitivity alone does not describe a sensor model",
                    "add its period and damping, or give a file",
                )
            sheet = replace(sheet, equipment=unit, element=element, rate_hz=rate_hz, time=time)
            same: list[Fact] = [item for item in old if _is_version(item, sheet)]
            if not any(replace(item, number=change.id) == sheet for item in same):
                facts.close(change, same)
                facts.add(change, [sheet])
            findings += [replace(note, channel="") for note in notes]
    return findings


def _is_version(old: DataSheet, new: DataSheet) -> bool:
    is_gain_only = bool(old.stages and not new.stages)
    return (old.element, old.rate_hz, old.time) == (
        new.element,
        new.rate_hz,
        new.time,
    ) and not is_gain_only


def _finish(
    change: Change, units: Sequence[tuple[EquipmentRole, Equipment]], findings: list[Finding]
) -> ChangeResult:
    return result_of(change, refresh(change, channels_using(change.connection, units)), findings)
