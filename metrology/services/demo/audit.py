"""The demo's audit: earthquakes show a turned sensor, and noise shows a clock that slipped."""

from dataclasses import replace
from datetime import timedelta

from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.formats.files import write_file
from metrology.formats.waveforms.records import write_miniseed
from metrology.services.audit.clocks import ClocksRequest, audit_clocks
from metrology.services.audit.events import audit_events
from metrology.services.audit.tasks import AuditSource
from metrology.services.calibration.deciding import approve
from metrology.services.demo import audit_scene as scene
from metrology.services.demo.context import Demo
from metrology.services.processing.outputs import Outputs
from metrology.services.registry.importing import ImportedFile, import_sources
from metrology.services.settings import Settings

_STATIONS = Pattern("XX", "AU?")
_DAYS, _LATE_DAYS = 7, (4, 5)


def play(demo: Demo) -> None:
    network, folder = scene.stations(5), demo.folder / "audit-archive"
    network[1] = replace(network[1], turn_deg=35.0)
    inventory = scene.inventory(network)
    import_sources(demo.database, [ImportedFile("synthetic network", inventory)], demo.signature)
    folder.mkdir()
    records = [s for each in scene.EARTHQUAKES for s in scene.earthquake_records(network, each)]
    for day in range(_DAYS):
        late = replace(network[3], late_s=2.0 * (day in _LATE_DAYS))
        records += scene.noise_records([*network[:3], late, *network[4:]], day)
    write_file(folder / "synthetic.mseed", write_miniseed(records))
    source = AuditSource(str(folder), workers=1)
    _mend_azimuth(demo, source)
    span = Span(scene.START, scene.START + timedelta(days=_DAYS))
    clocks = audit_clocks(demo.database, ClocksRequest(span, pattern=_STATIONS), source)
    Outputs(plot=demo.folder / "audit-clocks.png").write(clocks)
    for finding in clocks.view.findings:
        demo.say(f"By noise, at {finding.channel} {finding.message} (audit-clocks.png).")


def _mend_azimuth(demo: Demo, source: AuditSource) -> None:
    bulletin = scene.bulletin(scene.EARTHQUAKES)
    write_file(demo.folder / bulletin.name, bulletin.content)
    audited = audit_events(demo.database, bulletin, _STATIONS, source, demo.signature)
    Outputs(plot=demo.folder / "audit-events.png").write(audited)
    for finding in audited.view.findings:
        demo.say(f"At {finding.channel} {finding.message} (audit-events.png).")
    numbers = [number for sensor in audited.view.sensors for number in sensor.proposals]
    approve(demo.database, numbers, demo.signature, Settings(second_approver=False))
    again = audit_events(demo.database, None, _STATIONS, source, demo.signature).view
    demo.say(f"With the measured azimuths approved, the audit has {len(again.findings)} findings.")
