"""What services return. One model is both a command's --json output and a route's body."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict

from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.inventory.applied import Applied, AppliedKind
from metrology.inventory.differences import Difference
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


class AffectedSpan(View):
    """The four numbers are None where the response is the same or cannot be compared."""

    id: str
    start: datetime | None
    end: datetime | None
    #: Any of added, removed, response, polarity, position, orientation, sample_rate, instrument.
    aspects: list[str]
    reprocess: bool
    frequency_hz: float | None = None
    #: New response over old at `frequency_hz`. Divide amplitudes made with the old one by it.
    amplitude_ratio: float | None = None
    largest_change_percent: float | None = None
    largest_phase_change_deg: float | None = None

    @classmethod
    def of(cls, channel: ChannelId, item: Difference) -> "AffectedSpan":
        return cls(
            id=str(channel),
            start=item.span.start,
            end=item.span.end,
            aspects=list(item.aspects),
            reprocess=item.needs_reprocessing,
            **(asdict(item.size) if item.size else {}),
        )


class EndedFact(View):
    """An earlier swap, calibration or correction, and the span over which it no longer holds."""

    fact: str
    channel: str
    start: datetime | None
    end: datetime | None


class ChangeResult(View):
    """`change` is the number to give to `undo`; None if nothing was written.

    `spans` says what differs in the served epochs. With `dry_run`, it is what would differ.
    """

    change: int | None
    dry_run: bool = False
    channels: list[str]
    spans: list[AffectedSpan] = []
    ended: list[EndedFact] = []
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


class AppliedView(View):
    """`number` is a calibration's own; for every other kind, that of its change."""

    kind: AppliedKind
    number: int


class EpochView(View):
    """A served channel epoch. `shaped_by` lists the facts in it, and `applied` their names."""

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
    shaped_by: list[AppliedView]

    @classmethod
    def of(cls, epoch: ChannelEpoch, applied: Sequence[Applied] = ()) -> "EpochView":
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
            applied=list(map(str, applied)),
            shaped_by=[AppliedView(kind=kind, number=number) for kind, number in applied],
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
