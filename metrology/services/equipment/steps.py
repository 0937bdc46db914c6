"""The things that can be done on a visit. Commands, tables, forms and routes all come to these."""

from dataclasses import dataclass, field
from datetime import datetime

from metrology.core.ids import Pattern
from metrology.equipment.facts import EquipmentRole, SettingTarget, StockStatus
from metrology.inventory.epochs import Equipment
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.equipment.adopting import Ownership


@dataclass(frozen=True)
class Step:
    """`where` names the row or entry of a file, for a refusal."""

    pattern: Pattern
    time: datetime
    where: str = field(default="", kw_only=True)


@dataclass(frozen=True)
class Replacement(Step):
    """The instrument that the matching channels have from `time`, and what is known of it.

    azimuth_deg: of the sensor's N or 1 axis; for a sensor of one component, of that.
    port: the logger's input. keeps_stages: it only names the instrument that was there.
    """

    role: EquipmentRole
    equipment: Equipment
    spec: ResponseSpec = field(default_factory=ResponseSpec)
    ownership: Ownership = field(default_factory=Ownership)
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    depth_m: float | None = None
    port: str | None = None
    keeps_stages: bool = False


@dataclass(frozen=True)
class Removal(Step):
    """An instrument is taken out with no successor, and goes to `to`."""

    role: EquipmentRole
    to: StockStatus = "store"
    note: str = ""


@dataclass(frozen=True)
class NewSheet(Step):
    """A nominal response, or only a gain, for the instrument that is there."""

    role: EquipmentRole
    spec: ResponseSpec
    ownership: Ownership = field(default_factory=Ownership)


@dataclass(frozen=True)
class Rewiring(Step):
    """See `equipment.facts.Connection`."""

    component: str | None = None
    port: str | None = None
    is_reversed: bool | None = None


@dataclass(frozen=True)
class GainSetting(Step):
    """`factor` is the gain over that of the data sheet."""

    target: SettingTarget
    factor: float


@dataclass(frozen=True)
class NewRate(Step):
    """The channels go on at another sample rate and, given `band`, under another first letter.

    `spec` is the logger's response at that rate. With `keeps_old`, the old channels go on too.
    """

    rate_hz: float
    band: str | None = None
    spec: ResponseSpec = field(default_factory=ResponseSpec)
    keeps_old: bool = False
