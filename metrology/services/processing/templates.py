"""Adding, listing and retiring blast templates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from metrology.core.blob import Blob
from metrology.core.errors import ConflictError, InputError, NotFoundError
from metrology.core.geodesy import Position, path
from metrology.core.ids import EVERYTHING, ChannelId, Pattern
from metrology.core.waveform import Segment
from metrology.processing.blast.template import Template, TemplateDefinition, default_threshold
from metrology.processing.channel import Channel, ChannelMetadata, DataSegment
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.thresholds import THRESHOLDS
from metrology.services.access.audience import Audience
from metrology.services.database import Database, Signature
from metrology.services.processing.records import listed, read_records
from metrology.services.views import View
from metrology.store import blasts
from metrology.store.blasts import StoredTemplate
from metrology.store.changes import reading

_LONGEST_NAME = 100


@dataclass(frozen=True)
class TemplateRequest:
    """Without a `threshold`, one follows from the template's length and bandwidth."""

    name: str
    start: datetime
    length_s: float
    origin_time: datetime
    site: Position
    band: FrequencyBand
    threshold: float | None = None
    quarry: str | None = None
    pattern: Pattern = EVERYTHING


class TemplateView(View):
    """`travel_time_s` runs from the origin to the template's start."""

    id: int
    name: str
    quarry: str
    latitude: float
    longitude: float
    channels: list[str]
    origin_time: datetime
    start: datetime
    length_s: float
    travel_time_s: float
    band_hz: tuple[float, float]
    threshold: float

    @classmethod
    def of(cls, stored: StoredTemplate) -> "TemplateView":
        definition = stored.definition
        same = ("name", "quarry", "origin_time", "start", "length_s", "threshold")
        return cls(
            id=stored.id,
            latitude=definition.site[0],
            longitude=definition.site[1],
            channels=[str(segment.id) for segment in stored.segments],
            travel_time_s=definition.travel_s,
            band_hz=(definition.band.low_hz, definition.band.high_hz),
            **{name: getattr(definition, name) for name in same},
        )

    @property
    def definition(self) -> TemplateDefinition:
        site, band = (self.latitude, self.longitude), FrequencyBand(*self.band_hz)
        times = self.origin_time, self.start, self.length_s
        return TemplateDefinition(self.name, self.quarry, site, *times, band, self.threshold)


def add_template(
    database: Database,
    records: Iterable[Blob | Segment],
    request: TemplateRequest,
    signature: Signature,
) -> TemplateView:
    """Store raw counts, so that a response corrected later still applies to them."""
    name = checked_name(request.name)
    definition = TemplateDefinition(
        name,
        name if request.quarry is None else checked_name(request.quarry),
        request.site,
        request.origin_time,
        request.start,
        request.length_s,
        request.band,
        0.5 if request.threshold is None else request.threshold,
    )
    segments = _components(read_records(records, request.pattern, definition.kept_span), definition)
    channels = tuple(
        Channel((DataSegment(segment, ChannelMetadata(segment.id)),)) for segment in segments
    )
    waveforms = [Template(definition, channels).waveform(channel) for channel in channels]
    if request.threshold is None:
        definition = replace(definition, threshold=default_threshold(waveforms))
    with signature.change(database, "add template", name) as change:
        others = [each.definition for each in blasts.load_templates(change.connection)]
        if any(other.name == name for other in others):
            raise ConflictError(
                f"template {name!r} exists",
                "retire it, or give the quarry's further template another name",
            )
        neighbours = [
            o.quarry for o in others if path(o.site, request.site)[0] <= THRESHOLDS.same_quarry_km
        ]
        if request.quarry is None and neighbours:
            definition = replace(definition, quarry=neighbours[0])
        number = blasts.add_template(change, definition, segments)
    return TemplateView.of(StoredTemplate(number, definition, tuple(segments)))


def retire_template(database: Database, name: str, signature: Signature) -> TemplateView:
    """Stop using a template. It stays in the history, and its name is free again."""
    load_templates(database, [name])
    with signature.change(database, "retire template", name) as change:
        [stored] = _named(blasts.load_templates(change.connection), [name])
        blasts.retire_template(change, stored.id)
    return TemplateView.of(stored)


def list_templates(
    database: Database, as_of: datetime | None = None, *, audience: Audience
) -> list[TemplateView]:
    return [
        TemplateView.of(stored)
        for stored in load_templates(database, as_of=as_of)
        if all(audience.sees(segment.id) for segment in stored.segments)
    ]


def load_templates(
    database: Database, names: Sequence[str] = (), as_of: datetime | None = None
) -> list[StoredTemplate]:
    """Those with these names; without names, all."""
    with reading(database, as_of) as (connection, moment):
        found = blasts.load_templates(connection, moment)
    return _named(found, names) if names else found


def _named(templates: Sequence[StoredTemplate], names: Sequence[str]) -> list[StoredTemplate]:
    by_name = {stored.definition.name: stored for stored in templates}
    for name in names:
        if name not in by_name:
            raise NotFoundError(
                f"there is no template {name!r}", "`metrology blast list` lists them"
            )
    return [by_name[name] for name in dict.fromkeys(names)]


def checked_name(name: str) -> str:
    if not name.strip() or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise InputError(
            f"{name[:_LONGEST_NAME]!r} cannot be a name",
            f"give 1 to {_LONGEST_NAME} printable characters",
        )
    return name.strip()


def _components(segments: Sequence[Segment], definition: TemplateDefinition) -> list[Segment]:
    """One sensor's channels, each as the segment in which the template starts."""
    inside = [segment for segment in segments if segment.span.overlaps(definition.span)]
    seismic = [segment for segment in inside if ChannelMetadata(segment.id).medium == "seismic"]
    if not seismic:
        raise InputError(
            f"the record has no seismic samples within {definition.span}", "check the start time"
        )
    sensors = {_sensor_of(segment.id) for segment in seismic}
    if len(sensors) > 1:
        raise InputError(
            f"the record holds several sensors ({listed(sorted(sensors))}), and a template is of "
            "one",
            "choose it with --channel",
        )
    return list({segment.id: segment for segment in seismic}.values())


def _sensor_of(channel: ChannelId) -> str:
    return f"{str(channel)[:-1]}?"
