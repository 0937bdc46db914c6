"""The life of a channel, and of an instrument."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, Literal

from sqlalchemy import Connection

from metrology.core.errors import NotFoundError
from metrology.core.ids import Pattern
from metrology.inventory.events import Correction
from metrology.inventory.nesting import group_by
from metrology.response.model import Role
from metrology.services.access.audience import Audience, unknown_channel
from metrology.services.calibration.reading import CalibrationView, views_of
from metrology.services.database import Database
from metrology.services.registry.log import ChangeView, change_views, visible_changes
from metrology.services.views import EpochView, EquipmentView, Page, View
from metrology.store import calibrations, channels, epochs, events, instruments
from metrology.store.changes import load_changes, reading
from metrology.store.instruments import StoredInstallation
from metrology.store.rows import Moment
from metrology.store.tables.registry import served_epoch


class InstallationView(View):
    channel: str
    role: Role
    instrument_id: int
    instrument: EquipmentView
    start: datetime | None
    end: datetime | None


class EventView(View):
    """Something that was entered by hand. `change` is the number to give to `undo`."""

    kind: Literal["swap", "datasheet", "correction"]
    channel: str
    start: datetime | None
    end: datetime | None
    summary: str
    change: int
    author: str
    reason: str


class History(View):
    """Each list is oldest first. An instrument's history has only the last two filled."""

    epochs: list[EpochView]
    events: list[EventView]
    changes: list[ChangeView]
    installations: list[InstallationView]
    calibrations: list[CalibrationView]


class InstrumentView(EquipmentView):
    """`channels` are those that it is on with no end date."""

    id: int
    role: Role
    channels: list[str]


def history(
    database: Database, subject: str, as_of: datetime | None = None, *, audience: Audience
) -> History:
    """Of the instruments with that serial or, failing those, the channels with that pattern."""
    with reading(database, as_of) as (connection, moment):
        wanted = subject.strip().casefold()
        known = instruments.all_instruments(connection).items()
        numbers = [n for n, (_, item) in known if (item.serial or "").casefold() == wanted]
        if found := _of_instruments(connection, numbers, moment, audience):
            return found
        if subject.count(".") <= 3 and (
            found := _of_channels(connection, Pattern.parse(subject), moment, audience)
        ):
            return found
    raise NotFoundError(f"no channel or serial {subject} is known", "check the spelling")


def channel_history(
    database: Database,
    pattern: Pattern,
    as_of: datetime | None = None,
    *,
    audience: Audience,
) -> History:
    with reading(database, as_of) as (connection, moment):
        if found := _of_channels(connection, pattern, moment, audience):
            return found
    raise unknown_channel(pattern)


def instrument_history(
    database: Database, number: int, as_of: datetime | None = None, *, audience: Audience
) -> History:
    with reading(database, as_of) as (connection, moment):
        if found := _of_instruments(connection, [number], moment, audience):
            return found
    raise NotFoundError(f"no instrument {number} is known", "search by its serial")


def find_instruments(
    database: Database,
    text: str = "",
    offset: int = 0,
    limit: int | None = None,
    *,
    audience: Audience,
) -> Page[InstrumentView]:
    """The installed instruments with `text` in their make, model or serial."""
    with database.read() as connection:
        known = instruments.all_instruments(connection)
        wanted = text.strip().casefold()
        numbers = [
            n for n, (_, item) in known.items() if wanted in str(EquipmentView.of(item)).casefold()
        ]
        stays = _visible(instruments.of_instruments(connection, numbers), audience)
    views = [
        InstrumentView(
            **dict(EquipmentView.of(known[number][1])),
            id=number,
            role=known[number][0],
            channels=[str(s.installation.channel) for s in own if s.installation.span.end is None],
        )
        for number, own in group_by(stays, lambda stay: stay.instrument_id).items()
    ]
    return Page[InstrumentView].of(sorted(views, key=str), offset, limit)


def _visible(stays: Iterable[StoredInstallation], audience: Audience) -> list[StoredInstallation]:
    return [stay for stay in stays if audience.sees(stay.installation.channel)]


def _installation_views(stays: Iterable[StoredInstallation]) -> list[InstallationView]:
    return [
        InstallationView(
            channel=str(stay.installation.channel),
            role=stay.installation.role,
            instrument_id=stay.instrument_id,
            instrument=EquipmentView.of(stay.installation.equipment),
            start=stay.installation.span.start,
            end=stay.installation.span.end,
        )
        for stay in stays
    ]


def _of_instruments(
    connection: Connection, numbers: list[int], moment: Moment, audience: Audience
) -> History | None:
    if not (stays := _visible(instruments.of_instruments(connection, numbers, moment), audience)):
        return None
    made = calibrations.find(connection, moment, instrument_id=numbers)
    return History(
        epochs=[],
        events=[],
        changes=[],
        installations=_installation_views(stays),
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
    swaps = events.load_swaps(connection, ids, moment)
    corrections = events.load_corrections(connection, ids, moment)
    numbers = {n for n in channels.changes_of(connection, ids) if moment is None or n <= moment}
    changes = load_changes(
        connection,
        numbers | {item.number for item in swaps} | {item.number for item in corrections},
    )
    entered = [
        _event(
            changes[item.number],
            kind="datasheet" if item.datasheet else "swap",
            channel=str(item.channel),
            start=item.time,
            end=None,
            summary=f"{item.role} {EquipmentView.of(item.equipment)}",
        )
        for item in swaps
    ] + [
        _event(
            changes[item.number],
            kind="correction",
            channel=str(item.channel),
            start=item.span.start,
            end=item.span.end,
            summary=_corrected(item),
        )
        for item in corrections
    ]
    loaded = epochs.with_responses(connection, served, with_stages=False)
    return History(
        epochs=[EpochView.of(row.epoch, row.applied) for row in loaded],
        events=sorted(
            entered, key=lambda event: (event.start is not None, event.start, event.change)
        ),
        changes=change_views(
            visible_changes(connection, [changes[n] for n in sorted(numbers)], audience)
        ),
        installations=_installation_views(instruments.on_channels(connection, ids, moment)),
        calibrations=views_of(
            connection, calibrations.find(connection, moment, channel_id=ids.values())
        ),
    )


def _event(change: Any, **values: Any) -> EventView:
    return EventView(change=change.id, author=change.author, reason=change.reason, **values)


def _corrected(correction: Correction) -> str:
    values = dict(correction.geometry)
    if level := correction.level:
        values |= {
            k: v for k, v in (("sensitivity", level.amplitude), ("polarity", level.polarity)) if v
        }
    return ", ".join(f"{name} {value:g}" for name, value in values.items())
