"""Dividing an imported response among the sensor, a preamplifier and the logger."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from metrology.equipment.facts import Declared, Division, EquipmentRole, SignOwner
from metrology.inventory.epochs import ChannelEpoch, Equipment
from metrology.inventory.spellings import model_key
from metrology.response import units
from metrology.response.filters import Coefficients, PolesZeros
from metrology.response.instruments import find_instrument
from metrology.response.model import Response
from metrology.response.stage import Stage

_OWNER_WORDS = {
    "sensor": re.compile(r"sensor|seismometer|geophone|accelerometer", re.IGNORECASE),
    "logger": re.compile(r"logger|digiti[sz]er|recorder|anti.?alias|\bADC\b", re.IGNORECASE),
}


@dataclass(frozen=True, eq=False)
class DividedResponse:
    """A declared epoch's stages by owner.

    unassigned: analogue stages that the file lays on nobody. They stand at the front of the
        logger's, which is right as long as neither instrument leaves without the other.
    sign: whose a negative gain is, if that is known.
    """

    declared: Declared
    stages: dict[EquipmentRole, tuple[Stage, ...]]
    unassigned: tuple[Stage, ...] = ()
    sign: SignOwner | None = None

    def may_own(self, role: EquipmentRole) -> tuple[Stage, ...]:
        """The unassigned stages that could be an instrument's. A shipped sensor has one stage."""
        sensor = self.declared.epoch.sensor
        is_known = role == "sensor" and sensor is not None and find_instrument(sensor.name)
        return () if is_known else self.unassigned

    def is_negative(self, role: EquipmentRole) -> bool:
        return Response(self.stages[role]).polarity < 0


def divide(declared: Declared, divisions: Sequence[Division]) -> DividedResponse:
    """By the latest of `divisions` that fits the epoch, and otherwise by what the file says."""
    epoch = declared.epoch
    stages = epoch.response.stages if epoch.response else ()
    fitting = divisions_of(epoch, divisions)
    counted = next((item for item in fitting if item.sensor_stages), None)
    sign = next((item.sign for item in fitting if item.sign), None)
    least, most = sensor_stage_range(epoch)
    unassigned: tuple[Stage, ...] = ()
    if counted and counted.sensor_stages:
        sensor = counted.sensor_stages
        front = sensor + counted.preamplifier_stages
    else:
        sensor, last = (least, least) if declared.by_hand else _as_labelled(epoch, least, most)
        front, unassigned = sensor, stages[sensor:last]
    parts: dict[EquipmentRole, tuple[Stage, ...]] = {
        "sensor": stages[:sensor],
        "preamplifier": stages[sensor:front],
        "logger": stages[front:],
    }
    return DividedResponse(declared, parts, unassigned, sign)


def divisions_of(epoch: ChannelEpoch, divisions: Sequence[Division]) -> list[Division]:
    """Those that are about this epoch: stated ones first, and of those the latest."""
    if not divisions:
        return []
    layout, (least, most) = layout_of(epoch), sensor_stage_range(epoch)
    fitting = [
        item
        for item in divisions
        if item.layout == layout
        or (item.layout is None and least <= (item.sensor_stages or 0) <= most)
    ]
    # Schema 0004 let each swap state a count. The first is the one that was about the file.
    return sorted(
        fitting, key=lambda d: (d.is_stated, d.number if d.layout else -d.number), reverse=True
    )


def layout_of(epoch: ChannelEpoch) -> str:
    """Equal for epochs whose stages divide alike: the two models, and the stages in doubt."""
    models = (model_key(item.name) if item else "" for item in (epoch.sensor, epoch.logger))
    least, most = sensor_stage_range(epoch)
    return "/".join((*models, *map(str, (*_as_labelled(epoch, least, most), most))))


def sensor_stage_range(epoch: ChannelEpoch) -> tuple[int, int]:
    """A sensor has at least the stages up to volts, and at most those before the digitiser."""
    response = epoch.response or Response()
    least = response.sensor_stage_count
    digital = (
        index
        for index, stage in enumerate(response.stages)
        if units.canonical(stage.output_units) == "count" or stage.decimation
    )
    return least, max(least, next(digital, len(response.stages)))


def _as_labelled(epoch: ChannelEpoch, least: int, most: int) -> tuple[int, int]:
    """The range of the sensor's stages, narrowed by their names and by those that do nothing."""
    stages = epoch.response.stages if epoch.response else ()
    if epoch.logger and find_instrument(epoch.logger.name):
        # The shipped logger is a telemetry link, which has all the analogue electronics.
        return least, least
    for index in range(least, most):
        named = [
            role
            for role in _OWNER_WORDS
            if _names(stages[index], role, getattr(epoch, role) or Equipment())
        ]
        if named == ["sensor"]:
            least = index + 1
        elif named == ["logger"]:
            most = index
            break
    while most > least and _does_nothing(stages[most - 1]):
        most -= 1
    return least, most


def _names(stage: Stage, role: str, equipment: Equipment) -> bool:
    label = f"{stage.name or ''} {stage.description or ''}"
    model = model_key(equipment.name)
    words = label.replace(";", " ").split()
    return bool(_OWNER_WORDS[role].search(label)) or (
        bool(model) and model in map(model_key, words)
    )


def _does_nothing(stage: Stage) -> bool:
    shape = stage.filter
    flat = (
        shape is None
        or (isinstance(shape, PolesZeros) and not shape.poles and not shape.zeros)
        or (isinstance(shape, Coefficients) and len(shape.numerator) <= 1 and not shape.denominator)
    )
    same_units = units.canonical(stage.input_units) == units.canonical(stage.output_units)
    return flat and same_units and stage.gain == 1
