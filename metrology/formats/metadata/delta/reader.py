"""Reading a delta folder: its stations and streams, and the facts of their equipment."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from metrology.core.errors import InputError
from metrology.core.findings import Finding, Severity
from metrology.core.seed import component_of
from metrology.core.time import ALWAYS, Span
from metrology.equipment.facts import (
    DataSheet,
    EquipmentRole,
    Fact,
    Installation,
    ModelSpelling,
    Whereabouts,
)
from metrology.formats.metadata.delta.sites import (
    IMPORTED,
    SITE_TABLES,
    Feed,
    Models,
    SiteInstrument,
    facts_of,
    feeds,
)
from metrology.formats.metadata.delta.tables import DeltaFolder, DeltaRow
from metrology.inventory.epochs import (
    ChannelEpoch,
    Equipment,
    Inventory,
    NetworkEpoch,
    StationEpoch,
)
from metrology.inventory.nesting import group_by
from metrology.inventory.spellings import model_key
from metrology.response.parts import gain_of

#: The network that GeoNet publishes from these tables.
_PUBLISHED = "NZ"
#: Seismometers, accelerometers and pressure sensors. Gauges and magnetometers are left out.
_SOURCES = ("H", "N", "D")


@dataclass
class EquipmentTables:
    """The inventory's channels are bare streams. The facts have the number 0."""

    inventory: Inventory = field(default_factory=Inventory)
    facts: list[Fact] = field(default_factory=list)

    def note(
        self, code: str, severity: Severity, channel: str, message: str, remedy: str = ""
    ) -> None:
        self.inventory.findings.append(Finding(code, severity, channel, message, remedy))


def read_delta(folder: DeltaFolder, network: str | None = None) -> EquipmentTables:
    """The stations whose external network code is `network`; by default GeoNet's own."""
    result = EquipmentTables()
    stations = _stations(folder, network, result)
    by_model = (
        group_by(folder.rows(f"install/{table}"), lambda row: (row["make"], row["model"]))
        for table in ("components", "channels")
    )
    models = Models(*by_model)
    pairs, units = _pairs(folder)
    streams = group_by(folder.rows("install/streams"), lambda row: row.site)
    sites = {row.site: row for row in folder.rows("network/sites")}
    settings = {
        t: group_by(folder.rows(f"install/{t}", optional=True), lambda row: row.site)
        for t in SITE_TABLES
    }
    used: list[Feed] = []
    left_out: Counter[str] = Counter()
    for site, own in pairs.items():
        if site[0] not in stations or site not in sites:
            continue
        for feed in feeds((stations[site[0]].network, *site), own, streams.get(site, ()), models):
            if (
                feed.stream["source"] in _SOURCES
                and not feed.component.rate_hz
                and folder.response(feed.component)
            ):
                used.append(feed)
                result.facts += facts_of(
                    feed, {t: rows.get(site, ()) for t, rows in settings.items()}
                )
            else:
                left_out[feed.channel.channel[1:2]] += 1
    result.facts = list(dict.fromkeys(result.facts))
    for feed in {(item.channel, item.stream): item for item in used}.values():
        result.inventory.channels.append(
            _stream(feed, sites[feed.stream.site], stations[feed.channel.station])
        )
    result.facts += [
        *_model_facts(folder, models),
        *_calibrations(folder, models),
        *_whereabouts(folder, units, used),
    ]
    _remark(result, used, left_out)
    return result


def _stations(
    folder: DeltaFolder, wanted: str | None, result: EquipmentTables
) -> dict[str, StationEpoch]:
    networks = {row["network"]: row for row in folder.rows("network/networks")}
    rows = folder.rows("network/stations")
    # A network that is not listed is nobody's internal one, so it has its own code.
    codes = {name: row["external"] for name, row in networks.items()}
    closed = {name for name, row in networks.items() if row.flag("restricted")}
    external = group_by(rows, lambda row: codes.get(row["network"], row["network"]))
    code = wanted or (
        _PUBLISHED
        if _PUBLISHED in external
        else max(external, key=lambda c: len(external[c]), default="")
    )
    if code not in external:
        raise InputError(
            f"no station has the external network {code!r}",
            f"choose one of {', '.join(sorted(external))}",
        )
    if others := sorted(external.keys() - {code}):
        message = f"only {code} is read; the stations of {', '.join(others)} are left out"
        result.note(
            "networks_left_out", "info", "", message, "to import one, give --set network=CODE"
        )
    stations = [
        StationEpoch(
            code,
            row["station"],
            row.span,
            row.number("latitude"),
            row.number("longitude"),
            row.number("elevation"),
            row["name"] or None,
            row["network"] in closed,
        )
        for row in external[code]
    ]
    start = min(station.span.lower for station in stations)
    description = networks[code]["description"] if code in networks else None
    result.inventory.networks.append(NetworkEpoch(code, Span(start), description))
    result.inventory.stations += stations
    return {station.code: station for station in stations}


def _equipment(row: DeltaRow, column: str = "model") -> Equipment:
    return Equipment(row["make"] or None, row[column], row.cells.get("serial") or None, row[column])


def _pairs(
    folder: DeltaFolder,
) -> tuple[
    dict[tuple[str, str], list[tuple[SiteInstrument, SiteInstrument]]],
    list[tuple[EquipmentRole, SiteInstrument]],
]:
    """Each site's sensors with the loggers that they may feed; and all installed instruments."""

    def units(table: str, column: str = "model") -> list[SiteInstrument]:
        return [SiteInstrument(_equipment(row, column), row.span, row) for row in tables[table]]

    tables = {
        name: folder.rows(f"install/{name}", optional=True)
        for name in ("sensors", "dataloggers", "recorders")
    }
    sensors, loggers = units("sensors"), units("dataloggers")
    boxes = list(zip(units("recorders", "sensor"), units("recorders", "datalogger"), strict=True))
    pairs = group_by(boxes, lambda pair: pair[0].row.site)
    at_site = group_by(sensors, lambda unit: unit.row.site)
    at_place = group_by(loggers, lambda unit: (unit.row["place"], unit.row["role"]))
    in_box = group_by((logger for _, logger in boxes), lambda unit: unit.row.site)
    for cable in folder.rows("install/connections", optional=True):
        ends = at_place.get((cable["place"], cable["role"]), []) + in_box.get(
            (cable["station"], cable["role"]), []
        )
        for logger in ends:
            # A cable is often left listed after a recorder has taken the site over.
            spans = [span] if (span := logger.span.intersection(cable.span)) else []
            for box in in_box.get(cable.site, ()):
                spans = [part for span in spans for part in span.without(box.span)]
            for span in spans:
                wired = logger._replace(span=span, cable=cable)
                pairs.setdefault(cable.site, []).extend(
                    (sensor, wired) for sensor in at_site.get(cable.site, ())
                )
    every: list[tuple[EquipmentRole, SiteInstrument]] = [
        ("sensor", unit) for unit in sensors + [s for s, _ in boxes]
    ]
    return pairs, every + [("logger", unit) for unit in loggers + [logger for _, logger in boxes]]


def _stream(feed: Feed, site: DeltaRow, station: StationEpoch) -> ChannelEpoch:
    kinds = {"G": "GEOPHYSICAL", "W": "WEATHER"}
    types = ["TRIGGERED" if feed.stream.flag("triggered") else "CONTINUOUS"]
    types += [kinds[letter] for letter in feed.component.cells.get("types", "") if letter in kinds]
    latitude, longitude, elevation_m = map(site.number, ("latitude", "longitude", "elevation"))
    return ChannelEpoch(
        feed.channel,
        feed.stream.span,
        latitude,
        longitude,
        elevation_m,
        sample_rate_hz=feed.stream.rate_hz,
        types=tuple(types),
        restricted=station.restricted,
    )


def _model_facts(folder: DeltaFolder, models: Models) -> Iterator[Fact]:
    tables: dict[EquipmentRole, Iterable[Sequence[DeltaRow]]] = {
        "sensor": models.components.values(),
        "logger": models.ports.values(),
    }
    for role, by_model in tables.items():
        named: dict[str, DeltaRow] = {}
        for rows in by_model:
            unit = _equipment(rows[0])
            if (other := named.setdefault(model_key(unit.name), rows[0])) is not rows[0]:
                raise InputError(
                    f"{rows[0].where} and {other.where} name two models alike", "rename one"
                )
            yield ModelSpelling(**IMPORTED, role=role, equipment=unit, spelling=unit.name)
            for row in rows:
                if role == "logger" and (response := folder.response(row)):
                    port = str(int(row.number("number") or 0))
                    yield DataSheet(
                        **IMPORTED,
                        role=role,
                        equipment=unit,
                        element=port,
                        rate_hz=row.rate_hz,
                        response=response,
                    )
                elif role == "sensor" and not row.rate_hz and (response := folder.response(row)):
                    yield DataSheet(
                        **IMPORTED,
                        role=role,
                        equipment=unit,
                        element=component_of(f"..{row['subsource']}"),
                        response=response,
                        azimuth_deg=row.number("azimuth") or 0.0,
                        dip_deg=row.number("dip") or 0.0,
                    )


def _calibrations(folder: DeltaFolder, models: Models) -> Iterator[Fact]:
    """A component's factor for a span: a new gain at its start, and the old one at its end."""
    rows = folder.rows("install/calibrations", optional=True)
    starts = {
        (row["make"], row["model"], row["serial"], row.number("number") or 0, row.span.start)
        for row in rows
    }
    for row in rows:
        number = row.number("number") or 0
        for component in models.components.get((row["make"], row["model"]), ()):
            response = None if component.rate_hz else folder.response(component)
            if response is None or (component.number("number") or 0) != number:
                continue
            factors = {row.span.start: row.number("scalefactor") or 1.0}
            if (
                row.span.end
                and (row["make"], row["model"], row["serial"], number, row.span.end) not in starts
            ):
                factors[row.span.end] = 1.0
            for time, factor in factors.items():
                yield DataSheet(
                    **IMPORTED,
                    role="sensor",
                    time=time,
                    equipment=_equipment(row),
                    element=component_of(f"..{component['subsource']}"),
                    sensitivity=factor * gain_of(response.stages),
                )


def _whereabouts(
    folder: DeltaFolder, units: Sequence[tuple[EquipmentRole, SiteInstrument]], used: Sequence[Feed]
) -> Iterator[Fact]:
    """The stock list, and the instruments that are set up where no channel is read."""
    lists: dict[str, EquipmentRole] = {
        "sensors": "sensor",
        "dataloggers": "logger",
        "recorders": "logger",
    }
    for table, role in lists.items():
        for row in folder.rows(f"assets/{table}", optional=True):
            if (asset := _equipment(row)).identity:
                note = row.cells.get("notes", "")
                yield Whereabouts(
                    **IMPORTED, role=role, equipment=asset, span=ALWAYS, status="unknown", note=note
                )
    feeding = {(unit.row, unit.equipment) for feed in used for unit in (feed.sensor, feed.logger)}
    for role, unit in units:
        if unit.equipment.identity and (unit.row, unit.equipment) not in feeding:
            place = unit.row.cells.get("place") or ".".join(unit.row.site)
            yield Whereabouts(
                **IMPORTED,
                role=role,
                equipment=unit.equipment,
                span=unit.span,
                status="elsewhere",
                note=place,
            )


def _remark(result: EquipmentTables, used: Sequence[Feed], left_out: Counter[str]) -> None:
    """What is left out, and what the tables say that GeoNet itself does not serve."""
    if left_out:
        listed = ", ".join(
            f"{count} with the source code {code}" for code, count in sorted(left_out.items())
        )
        message = (
            f"recordings of gauges, magnetometers and polynomial sensors are left out: {listed}"
        )
        result.note("channels_left_out", "info", "", message)
    remedy = "it is served as GeoNet serves it; if the table is right, use `metrology amend`"
    for feed in {(item.sensor.row, item.channel[:3]): item for item in used}.values():
        if dip := feed.sensor.row.number("dip"):
            message = f"{feed.sensor.row.where} tilts the sensor by {dip:g}°, which is not applied"
            result.note("dip_ignored", "warning", ".".join(feed.channel[:3]), message, remedy)
    for feed in {item.stream: item for item in used}.values():
        if feed.stream.flag("reversed"):
            message = f"{feed.stream.where} marks the stream as reversed, which is not applied"
            result.note("reversal_ignored", "warning", ".".join(feed.channel[:3]), message, remedy)
    installed = (fact for fact in result.facts if isinstance(fact, Installation))
    for (channel, role), own in group_by(installed, lambda fact: (fact.channel, fact.role)).items():
        for one, other in pairwise(
            sorted((fact.span for fact in own), key=lambda span: span.lower)
        ):
            if one.overlaps(other):
                raise InputError(
                    f"{channel} has two {role}s from {one.intersection(other)}", "correct the dates"
                )
