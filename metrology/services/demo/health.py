"""Ten days of a synthetic network with planted faults, and one day of a real station."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.formats.files import write_file
from metrology.formats.waveforms.archive import sds_path
from metrology.formats.waveforms.miniseed_records import pack_records
from metrology.inventory.epochs import ChannelEpoch, Inventory, NetworkEpoch, StationEpoch
from metrology.services.access.audience import INSIDER
from metrology.services.demo.context import Demo
from metrology.services.demo.health_network import SINCE, channel_epoch, generator, healthy_day
from metrology.services.health.documents import report_file
from metrology.services.health.notes import annotate
from metrology.services.health.report import daily_report
from metrology.services.health.running import RunRequest, run_health
from metrology.services.registry.importing import ImportedFile, import_sources, read_location

_DAYS = 10
#: Latitude, longitude and the location codes of the sensors.
_SITES = {
    "HLT1": (53.1, 158.6, ("00", "10")),
    "HLT2": (53.9, 159.4, ("00",)),
    "HLT3": (52.5, 157.9, ("00",)),
    "HLT4": (54.7, 158.6, ("00",)),
    "HLT5": (53.6, 156.9, ("00",)),
}
_REAL_DAY = date(2010, 1, 1)


class _PlantedFault(NamedTuple):
    """`days_ago` counts back from the last day. `code` is what the run ought to say."""

    channel: str
    days_ago: range
    code: str
    plant: Callable[[Segment], bytes]


def _counts(day: Segment, samples: NDArray[Any]) -> bytes:
    return pack_records(replace(day, samples=np.round(samples).astype(np.int32)))


def _hiss(day: Segment) -> FloatArray:
    return generator("hiss", day.id, day.start).normal(0, 2, len(day.samples))


def _with_spikes(day: Segment) -> bytes:
    return _counts(day, day.samples + 4000 * (_hiss(day) > 6.6))


def _with_outage(day: Segment) -> bytes:
    parts = day.span.without(Span(day.time_at(30_000), day.time_at(47_000)))
    return b"".join(map(pack_records, filter(None, map(day.cut, parts))))


_FAULTS = (
    _PlantedFault(
        "XX.HLT1.10.LHN", range(1), "reversed_polarity", lambda d: _counts(d, -d.samples)
    ),
    _PlantedFault("XX.HLT1.10.LHZ", range(2), "wrong_gain", lambda d: _counts(d, 0.8 * d.samples)),
    _PlantedFault("XX.HLT2.00.LHE", range(1), "railed", lambda d: _counts(d, _hiss(d) - 8.3e6)),
    _PlantedFault("XX.HLT2.00.LHZ", range(1, 3), "gaps", _with_outage),
    _PlantedFault("XX.HLT3.00.LHN", range(6), "dead", lambda d: _counts(d, _hiss(d))),
    _PlantedFault("XX.HLT3.00.LHZ", range(1), "spikes", _with_spikes),
    _PlantedFault("XX.HLT4.00.LHZ", range(4), "level_jump", lambda d: _counts(d, 2 * d.samples)),
    _PlantedFault(
        "XX.HLT5.00.LH?", range(1, 4), "clock_unlocked", lambda d: pack_records(d, False, 20)
    ),
)


def play(demo: Demo) -> None:
    epochs, archive = _import_stations(demo), demo.folder / "sds"
    for days_ago in range(_DAYS):
        for epoch in epochs:
            _record(archive, epoch, demo.day - timedelta(days_ago), days_ago)
    first, pattern = demo.day - timedelta(_DAYS - 1), Pattern("XX", "HLT*")
    request = RunRequest(str(archive), first, demo.day, pattern, workers=1)
    run_health(demo.database, request, with_channels=False)
    note = "The cable is cut. A new one goes out with the next helicopter."
    dead = ChannelId.parse("XX.HLT3.00.LHN")
    annotate(demo.database, dead, "dead", note, demo.signature, acknowledge=True)
    report = daily_report(demo.database, demo.day, audience=INSIDER)
    demo.say(f"Assessed {_DAYS} days of {len(epochs)} synthetic channels: {report.headline}.")
    found = [*report.new, *report.continuing, *report.cleared]
    for fault in _FAULTS:
        named = {
            i.code
            for i in found
            if Pattern.parse(fault.channel).matches(ChannelId.parse(i.channel))
        }
        told = ", ".join(sorted(named)) or "nothing"
        demo.say(f"  {fault.channel}: planted {fault.code}, found {told}")
    page = report_file(demo.database, report, "html", audience=INSIDER)
    write_file(demo.folder / page.name, page.content)
    demo.say(f"The report is in {demo.folder / page.name}.")
    _judge_real_station(demo)


def _import_stations(demo: Demo) -> list[ChannelEpoch]:
    inventory = Inventory([NetworkEpoch("XX", SINCE, "Synthetic demonstration network")])
    for code, (north, east, locations) in _SITES.items():
        site = f"Synthetic broadband station {code[-1]}"
        inventory.stations.append(StationEpoch("XX", code, SINCE, north, east, 120.0, site))
        inventory.channels += [
            channel_epoch(ChannelId("XX", code, location, f"LH{component}"), north, east)
            for component in "ZNE"
            for location in locations
        ]
    import_sources(
        demo.database, [ImportedFile("synthetic health stations", inventory)], demo.signature
    )
    return inventory.channels


def _record(archive: Path, epoch: ChannelEpoch, day: date, days_ago: int) -> None:
    planted = (
        f for f in _FAULTS if days_ago in f.days_ago and Pattern.parse(f.channel).matches(epoch.id)
    )
    plant = next((fault.plant for fault in planted), pack_records)
    path = sds_path(archive, epoch.id, day)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(plant(healthy_day(epoch, day)))


def _judge_real_station(demo: Demo) -> None:
    folder = Path(str(files("obspy"))) / "signal" / "tests" / "data"
    if not (folder / "IUANMO.seed").exists():
        demo.say("This ObsPy came without its sample data, so no real station is assessed.")
        return
    import_sources(demo.database, read_location(str(folder / "IUANMO.xml")), demo.signature)
    pattern = Pattern("IU", "ANMO", "00", "LHZ")
    request = RunRequest(str(folder / "IUANMO.seed"), _REAL_DAY, pattern=pattern, workers=1)
    [real] = run_health(demo.database, request).channels
    assert real.psd
    level_db = np.interp(6.0, real.psd.period_s, real.psd.median_db)
    demo.say(
        f"The real {real.id} on {real.day}: {real.verdict}, {real.availability_percent:.0f} % "
        f"available, microseism at {level_db:.0f} dB."
    )
