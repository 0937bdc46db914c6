"""What happens to a channel after it has been declared: swaps, calibrations and corrections."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.inventory.epochs import Equipment
from metrology.response import units
from metrology.response.measurement import Measurement
from metrology.response.model import Response, Role

ROLES: tuple[Role, ...] = ("sensor", "logger")


class Marks(NamedTuple):
    """Which sensor and logger a channel had when something was measured on it.

    A mark is the instrument's identity; without a serial it is the name of the swap that put
    the instrument in, or "" for one that came with the declared epoch.
    """

    sensor: str = ""
    logger: str = ""


@dataclass(frozen=True)
class Installation:
    channel: ChannelId
    role: Role
    equipment: Equipment
    span: Span

    @property
    def instrument_key(self) -> tuple[Role, str]:
        return self.role, self.equipment.identity or ""


@dataclass(frozen=True)
class Swap:
    """`response` holds the new instrument's own stages.

    None leaves the response as it was, and no stages make it unknown. `sensor_stages` says how
    many of the declared stages are the sensor's, where the units alone would tell it wrongly.
    A `datasheet` gives new stages to `equipment`, which was already there.
    """

    number: int
    channel: ChannelId
    role: Role
    time: datetime
    equipment: Equipment
    response: Response | None = None
    sensor_stages: int | None = None
    datasheet: bool = False

    @property
    def name(self) -> str:
        return f"{'datasheet' if self.datasheet else 'swap'} {self.number}"


@dataclass(frozen=True)
class Correction:
    """`geometry` holds until the channel is declared anew; `level` while the instruments stay."""

    number: int
    channel: ChannelId
    span: Span
    geometry: Mapping[str, float]
    level: Measurement | None
    marks: Marks

    @property
    def name(self) -> str:
        return f"correction {self.number}"


class Measured(NamedTuple):
    """A measurement, with the units of what it was made on. It applies to nothing in others."""

    measurement: Measurement
    units: str


@dataclass(frozen=True)
class Calibration:
    """An approved calibration. `order` is the change that approved it."""

    number: int
    order: int
    channel: ChannelId
    time: datetime
    valid_from: datetime
    marks: Marks
    sensor_identity: str | None
    measured: tuple[Measured, ...]

    @property
    def name(self) -> str:
        return f"calibration {self.number}"


def units_measured(response: Response | None, measurement: Measurement) -> str | None:
    """The units of what `measurement` would replace in `response`; None if that is not there."""
    response = response or Response()
    if measurement.part == "channel":
        if measurement.amplitude is None:
            return ""
        ends = response.input_units, response.output_units
    elif (index := measurement.stage_index(response)) is None:
        return None
    else:
        stage = response.stages[index]
        if measurement.roots is not None and stage.analogue_roots is None:
            return None
        ends = stage.input_units, stage.output_units
    return " to ".join(map(units.canonical, ends))
