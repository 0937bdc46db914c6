"""What services return. One model is both a command's --json output and a route's body."""

from collections.abc import Sequence
from datetime import datetime
from typing import Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict

from metrology.core.findings import Finding
from metrology.inventory.epochs import ChannelEpoch, Equipment
from metrology.response.model import Response, Sensitivity
from metrology.response.stage import Stage

Item = TypeVar("Item")
Roots = list[tuple[float, float]]


class View(BaseModel):
    model_config = ConfigDict(frozen=True)


def paged(items: Sequence[Item], offset: int, limit: int | None) -> list[Item]:
    return list(items[offset : None if limit is None else offset + limit])


class Page(View, Generic[Item]):
    """A stretch of a longer list."""

    items: list[Item]
    total: int
    offset: int

    @classmethod
    def of(cls, items: Sequence[Item], offset: int = 0, limit: int | None = None) -> Self:
        return cls(items=paged(items, offset, limit), total=len(items), offset=offset)


class ChangeResult(View):
    """`change` is the number to give to `undo`; None if nothing needed changing."""

    change: int | None
    channels: list[str]
    findings: list[Finding]


class EquipmentView(View):
    manufacturer: str | None
    model: str | None
    serial: str | None

    @classmethod
    def of(cls, equipment: Equipment | None) -> "EquipmentView":
        known = equipment or Equipment()
        return cls(manufacturer=known.manufacturer, model=known.name or None, serial=known.serial)

    def __str__(self) -> str:
        return " ".join(filter(None, (self.manufacturer, self.model, self.serial))) or "unknown"


class EpochView(View):
    """A served channel epoch. `applied` names the swaps, calibrations and corrections in it."""

    id: str
    start: datetime | None
    end: datetime | None
    latitude: float | None
    longitude: float | None
    elevation_m: float | None
    depth_m: float | None
    azimuth_deg: float | None
    dip_deg: float | None
    sample_rate_hz: float | None
    sensor: EquipmentView
    logger: EquipmentView
    sensitivity: float | None
    frequency_hz: float | None
    input_units: str | None
    output_units: str | None
    applied: list[str]

    @classmethod
    def of(cls, epoch: ChannelEpoch, applied: Sequence[str] = ()) -> "EpochView":
        response = epoch.response or Response()
        stated = response.sensitivity or Sensitivity(None, None, None, None)
        return EpochView(
            id=epoch.label,
            start=epoch.span.start,
            end=epoch.span.end,
            latitude=epoch.latitude,
            longitude=epoch.longitude,
            elevation_m=epoch.elevation_m,
            depth_m=epoch.depth_m,
            azimuth_deg=epoch.azimuth_deg,
            dip_deg=epoch.dip_deg,
            sample_rate_hz=epoch.sample_rate_hz,
            sensor=EquipmentView.of(epoch.sensor),
            logger=EquipmentView.of(epoch.logger),
            sensitivity=stated.value,
            frequency_hz=stated.frequency_hz,
            input_units=stated.input_units or response.input_units,
            output_units=stated.output_units or response.output_units,
            applied=list(applied),
        )


class StageView(View):
    number: int
    name: str | None
    input_units: str | None
    output_units: str | None
    gain: float | None
    gain_frequency_hz: float | None
    #: The A0 that goes with the roots in rad/s.
    normalization_factor: float | None
    poles_rad_s: Roots
    zeros_rad_s: Roots

    @classmethod
    def of(cls, stage: Stage) -> "StageView":
        roots = stage.analogue_roots
        return cls(
            number=stage.number,
            name=stage.name,
            input_units=stage.input_units,
            output_units=stage.output_units,
            gain=stage.gain,
            gain_frequency_hz=stage.gain_frequency_hz,
            normalization_factor=roots.normalization_factor if roots else None,
            poles_rad_s=as_pairs(roots.poles if roots else ()),
            zeros_rad_s=as_pairs(roots.zeros if roots else ()),
        )


class ResponseView(EpochView):
    """The roots are those of all analogue stages, for the response to `input_units`."""

    poles_rad_s: Roots
    zeros_rad_s: Roots
    stages: list[StageView]
    findings: list[Finding]


def as_pairs(roots: Sequence[complex]) -> Roots:
    return [(root.real, root.imag) for root in roots]
