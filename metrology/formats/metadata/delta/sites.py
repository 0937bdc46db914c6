"""The streams of one delta site, and the facts about the equipment that feeds them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from metrology.core.ids import ChannelId
from metrology.core.seed import component_of, same_rate
from metrology.core.time import Span
from metrology.equipment.facts import Connection, Fact, Installation, Setting, SettingTarget
from metrology.formats.metadata.delta.tables import DeltaRow
from metrology.inventory.epochs import Equipment

IMPORTED: dict[str, Any] = {"number": 0, "origin": "imported"}
#: How a stream's Axial column renames the horizontals.
_RENAMED = {"true": {"N": "1", "E": "2"}, "yes": {"N": "1", "E": "2"}, "xyz": {"N": "Y", "E": "X"}}
_GAINS: dict[str, SettingTarget] = {
    "gains": "sensor",
    "preamps": "preamplifier",
    "telemetries": "telemetry",
}
SITE_TABLES = (*_GAINS, "polarities", "timings")


class SiteInstrument(NamedTuple):
    """An instrument at a site. A logger has a `cable`, unless it is in the sensor's box."""

    equipment: Equipment
    span: Span
    row: DeltaRow
    cable: DeltaRow | None = None


class Feed(NamedTuple):
    """One component of a sensor, recorded by a logger as one stream, over `span`."""

    channel: ChannelId
    span: Span
    stream: DeltaRow
    component: DeltaRow
    sensor: SiteInstrument
    logger: SiteInstrument


@dataclass(frozen=True)
class Models:
    """The rows of the tables components and channels, by make and model."""

    components: Mapping[tuple[str, str], Sequence[DeltaRow]]
    ports: Mapping[tuple[str, str], Sequence[DeltaRow]]


def feeds(
    codes: tuple[str, str, str],
    pairs: Sequence[tuple[SiteInstrument, SiteInstrument]],
    streams: Sequence[DeltaRow],
    models: Models,
) -> Iterator[Feed]:
    """What the site's pairs of a sensor and a logger make of its streams."""
    for sensor, logger in pairs:
        together = sensor.span.intersection(logger.span)
        for stream in streams if together else ():
            if not (span := together and together.intersection(stream.span)):
                continue
            names = _RENAMED.get(stream["axial"].lower(), {})
            for component in models.components.get(_model(sensor), ()):
                if _is_recorded(component, logger, stream, models):
                    letter = names.get(component["subsource"], component["subsource"])
                    channel = ChannelId(*codes, stream["band"] + stream["source"] + letter)
                    yield Feed(channel, span, stream, component, sensor, logger)


def _model(unit: SiteInstrument) -> tuple[str, str]:
    return unit.equipment.manufacturer or "", unit.equipment.name


def _pin(component: DeltaRow, cable: DeltaRow) -> int:
    return int((cable.number("number") or 0) + (component.number("number") or 0))


def _is_recorded(
    component: DeltaRow, logger: SiteInstrument, stream: DeltaRow, models: Models
) -> bool:
    rate_hz = stream.rate_hz or 0.0
    if component.rate_hz and not same_rate(component.rate_hz, rate_hz):
        return False
    return any(
        same_rate(port.rate_hz or 0.0, rate_hz)
        and (logger.cable is None or (port.number("number") or 0) <= _pin(component, logger.cable))
        for port in models.ports.get(_model(logger), ())
    )


def facts_of(feed: Feed, settings: Mapping[str, Sequence[DeltaRow]]) -> Iterator[Fact]:
    """Each with the span of its own row. `settings` are the site's rows by table."""
    here = {**IMPORTED, "channel": feed.channel}
    sensor, logger, letter = feed.sensor, feed.logger, feed.component["subsource"]
    mounting: dict[str, Any] = {
        "azimuth_deg": (sensor.row.number("azimuth") or 0.0) % 360,
        "depth_m": sensor.row.number("depth") or 0.0,
    }
    yield Installation(
        **here, role="sensor", span=sensor.span, equipment=sensor.equipment, **mounting
    )
    yield Installation(**here, role="logger", span=logger.span, equipment=logger.equipment)
    if logger.cable:
        span = Span(max(logger.cable.span.lower, sensor.span.lower), logger.cable.span.end)
        yield Connection(**here, span=span, port=str(_pin(feed.component, logger.cable)))
    if (component := component_of(f"..{letter}")) != component_of(feed.channel.channel):
        yield Connection(**here, span=feed.stream.span, component=component)
    for table, rows in settings.items():
        for row in rows:
            if row.cells.get("subsource", "") not in ("", letter) or not row.span.overlaps(
                feed.span
            ):
                continue
            if table in _GAINS:
                factor = row.number("scalefactor") or 1.0
                yield Setting(**here, span=row.span, target=_GAINS[table], factor=factor)
            else:
                # A row that turns nothing over, such as a clock's error, still ends an epoch.
                is_turned = (row.flag("primary") and row.flag("reversed")) or None
                yield Connection(**here, span=row.span, is_turned=is_turned)
