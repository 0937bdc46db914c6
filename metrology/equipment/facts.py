"""The dated facts from which a channel's response is composed.

Most name a channel and a time, not an instrument. Which instrument they concern is worked out
from the installations, so it does not matter which of them was entered first.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

from metrology.core.ids import ChannelId
from metrology.core.time import EARLIEST, Span
from metrology.inventory.applied import Applied
from metrology.inventory.epochs import ChannelEpoch, Equipment
from metrology.response.calibrated import MeasuredValue
from metrology.response.model import ROLES, Response
from metrology.response.stage import Stage

EquipmentRole = Literal["sensor", "preamplifier", "logger"]
#: In the order in which the signal passes through them.
EQUIPMENT_ROLES: tuple[EquipmentRole, ...] = ("sensor", "preamplifier", "logger")
#: entered: by an edit. opened: along with its channel. imported: from a network's own equipment
#: tables. upgraded: made from a swap or correction of schema 0004.
FactOrigin = Literal["entered", "opened", "imported", "upgraded"]
#: Whose a negative gain is: the instrument's own, or the site's (its cable).
SignOwner = Literal["instrument", "site"]
SettingTarget = Literal["sensor", "preamplifier", "telemetry", "logger"]
StockStatus = Literal["store", "repair", "retired", "elsewhere", "unknown"]


@dataclass(frozen=True, kw_only=True)
class Fact:
    """`number` is the change that first recorded it. It stays if that is undone and redone."""

    number: int
    origin: FactOrigin = "entered"
    #: Its row in the database, once it has one.
    row: int = field(default=0, compare=False)


@dataclass(frozen=True, kw_only=True)
class Installation(Fact):
    """An instrument feeds or records a channel, until its end or the next installation.

    equipment: None is a removal with no successor.
    azimuth_deg: of a sensor's N axis. What is left out stays as it was.
    keeps_stages: the channel's nominal stages go on unchanged, whatever the model is.
    """

    channel: ChannelId
    role: EquipmentRole
    span: Span
    equipment: Equipment | None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    depth_m: float | None = None
    keeps_stages: bool = False


@dataclass(frozen=True, kw_only=True)
class DataSheet(Fact):
    """A nominal response from `time` on: a whole `response`, or only a new `sensitivity`.

    It is of the instrument that `channel` had at that time. Without a channel it is of
    `equipment`: one instrument if that has a serial, and otherwise every one of the model.

    element: without a channel, the sensor's component or the logger's port; "" is all.
    azimuth_deg, dip_deg: a component's direction within a sensor model's case.
    with_installation: it was given when the instrument was put in.
    """

    role: EquipmentRole
    time: datetime | None = None
    channel: ChannelId | None = None
    equipment: Equipment | None = None
    element: str = ""
    rate_hz: float | None = None
    response: Response | None = None
    sensitivity: float | None = None
    frequency_hz: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    with_installation: bool = False

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self.response.stages if self.response else ()

    @property
    def start(self) -> datetime:
        return self.time or EARLIEST


@dataclass(frozen=True, kw_only=True)
class Connection(Fact):
    """How a channel is wired. None leaves a value as an earlier connection or the file has it.

    component: the sensor's component that the channel records, if not the one its code names.
    port: the logger's input.
    is_reversed: the cable turns the signal over, which is served as a negative gain.
    is_turned: the same, but served as the opposite direction, as some networks publish it.
    follows: the code of the channel whose equipment this one takes over, at a new sample rate.
    """

    channel: ChannelId
    span: Span
    component: str | None = None
    port: str | None = None
    is_reversed: bool | None = None
    is_turned: bool | None = None
    follows: str | None = None


@dataclass(frozen=True, kw_only=True)
class Setting(Fact):
    """A gain switch at a site: a factor on the data sheet of whatever is in that place."""

    channel: ChannelId
    span: Span
    target: SettingTarget
    factor: float


@dataclass(frozen=True, kw_only=True)
class Correction(Fact):
    """What was really so over a span.

    factor, is_reversed: of `owner`, with which they travel, or else of the site.
    sensitivity: the channel's true one at `frequency_hz`, for the instruments at the start.
    gain_until, sign_until: where an upgraded correction had already lapsed.
    """

    channel: ChannelId
    span: Span
    summary: str
    geometry: Mapping[str, float] = field(default_factory=dict, hash=False)
    factor: float | None = None
    is_reversed: bool = False
    sensitivity: float | None = None
    frequency_hz: float | None = None
    owner: EquipmentRole | None = None
    gain_until: datetime | None = None
    sign_until: datetime | None = None

    @property
    def applied(self) -> Applied:
        return Applied("correction", self.number)


@dataclass(frozen=True, kw_only=True)
class Division(Fact):
    """How a channel's imported stages are divided among their owners. The rest are the logger's.

    layout: the imported epochs that it is about (`division.layout_of`); None is all.
    is_stated: someone said so. Otherwise the file left no doubt.
    """

    channel: ChannelId
    layout: str | None
    sensor_stages: int | None = None
    preamplifier_stages: int = 0
    sign: SignOwner | None = None
    is_stated: bool = True


@dataclass(frozen=True, kw_only=True)
class BenchCalibration(Fact):
    """Values measured on an instrument away from any channel. `element` is as in a data sheet."""

    role: EquipmentRole
    equipment: Equipment
    time: datetime
    element: str = ""
    period_s: float | None = None
    damping: float | None = None
    sensitivity: float | None = None
    frequency_hz: float | None = None


@dataclass(frozen=True, kw_only=True)
class ModelSpelling(Fact):
    """One spelling of a model. `equipment` has the make and the model's own name."""

    role: EquipmentRole
    equipment: Equipment
    spelling: str


@dataclass(frozen=True, kw_only=True)
class Whereabouts(Fact):
    """Where an instrument is while no channel has it. "elsewhere" is a site without channels."""

    role: EquipmentRole
    equipment: Equipment
    span: Span
    status: StockStatus
    note: str = ""


class ApprovedCalibration(NamedTuple):
    """It is of the instruments that `channel` had at `time`, when its record was made."""

    number: int
    channel: ChannelId
    time: datetime
    valid_from: datetime
    values: tuple[MeasuredValue, ...]

    @property
    def applied(self) -> Applied:
        return Applied("calibration", self.number)


class Declared(NamedTuple):
    """An epoch as it was imported or, if `by_hand`, opened.

    One that names no instrument and has no response is a bare stream: a code and a sample rate.
    """

    epoch: ChannelEpoch
    number: int = 0
    by_hand: bool = False

    @property
    def has_stages(self) -> bool:
        return bool(self.epoch.response and self.epoch.response.stages)


@dataclass
class ChannelFacts:
    """All that is recorded of one channel, each list in time order."""

    id: ChannelId
    declared: list[Declared] = field(default_factory=list)
    installations: list[Installation] = field(default_factory=list)
    sheets: list[DataSheet] = field(default_factory=list)
    connections: list[Connection] = field(default_factory=list)
    settings: list[Setting] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    divisions: list[Division] = field(default_factory=list)
    calibrations: list[ApprovedCalibration] = field(default_factory=list)

    @property
    def dated(self) -> list[Installation | Connection | Setting | Correction]:
        return [*self.installations, *self.connections, *self.settings, *self.corrections]

    @property
    def named(self) -> list[tuple[EquipmentRole, Equipment]]:
        """Every instrument that an epoch or an installation names."""
        declared = ((role, getattr(item.epoch, role)) for item in self.declared for role in ROLES)
        installed = ((item.role, item.equipment) for item in self.installations)
        return [(role, unit) for role, unit in (*declared, *installed) if unit]

    @property
    def is_untouched(self) -> bool:
        """Whether its declared epochs are all that is recorded."""
        return not (self.dated or self.sheets or self.calibrations)
