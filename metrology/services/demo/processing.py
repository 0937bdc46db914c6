"""The demo's processors: an array is checked and mended, and then confirms a quarry blast."""

from datetime import timedelta

from metrology.core.blob import Blob
from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.formats.files import write_file
from metrology.formats.waveforms.records import write_miniseed
from metrology.processing.conditioning import FrequencyBand
from metrology.processing.depth.picks import Delay
from metrology.processing.pmcc.settings import PmccOptions
from metrology.services.calibration.deciding import approve
from metrology.services.demo import quarry_scene as scene
from metrology.services.demo.context import Demo
from metrology.services.processing.array_check import CheckRequest, check_array
from metrology.services.processing.blast_scan import BlastScanRequest, scan_for_blasts
from metrology.services.processing.depth_readings import depth_from_delays
from metrology.services.processing.outputs import Outputs
from metrology.services.processing.pmcc import run_pmcc
from metrology.services.processing.templates import TemplateRequest, add_template
from metrology.services.registry.importing import ImportedFile, import_sources
from metrology.services.settings import Settings

_MICROPHONES = Pattern("XX", "ARR1")
_SOUND = FrequencyBand(1.0, 4.0)


def play(demo: Demo) -> None:
    import_sources(
        demo.database, [ImportedFile("synthetic array", scene.inventory())], demo.signature
    )
    known = Blob("synthetic-known-blast.mseed", write_miniseed(scene.known_record()))
    record = Blob("synthetic-blasts.mseed", write_miniseed(scene.new_records()))
    for blob in (known, record):
        write_file(demo.folder / blob.name, blob.content)
    _mend_array(demo, record)
    _find_blasts(demo, known, record)
    delays = [Delay("", "pP", 60.0, 29.0), Delay("", "sP", 60.0, 42.0)]
    depth = depth_from_delays(demo.database, delays).view
    demo.say(
        f"Assumed pP and sP delays of 29 and 42 s at 60° give a depth of {depth.depth_km:.0f} km "
        f"({depth.interval_km[0]:.0f} to {depth.interval_km[1]:.0f})."
    )


def _mend_array(demo: Demo, record: Blob) -> None:
    before = run_pmcc(demo.database, [record], PmccOptions(_SOUND), _MICROPHONES).view.families[0]
    signal = Span(before.start - timedelta(seconds=5), before.end)
    request = CheckRequest(signal, _SOUND, _MICROPHONES)
    checked = check_array(demo.database, [record], request, demo.signature)
    Outputs(plot=demo.folder / "array-check.png").write(checked)
    for element in checked.view.elements:
        if element.proposal and element.proposal.id:
            approve(
                demo.database,
                [element.proposal.id],
                demo.signature,
                Settings(second_approver=False),
            )
            found = ", ".join(finding.code for finding in element.findings)
            demo.say(f"The array check found {found} on {element.id}; the correction is approved.")
    after = run_pmcc(demo.database, [record], PmccOptions(_SOUND), _MICROPHONES)
    Outputs(plot=demo.folder / "pmcc.png").write(after)
    family = after.view.families[0]
    demo.say(
        f"PMCC now uses {family.elements} elements instead of {before.elements}: a sound from "
        f"{family.back_azimuth_deg:.0f}° at {family.speed_km_s:.3f} km/s (pmcc.png)."
    )


def _find_blasts(demo: Demo, known: Blob, record: Blob) -> None:
    start = scene.KNOWN_BLAST + timedelta(seconds=scene.LG_TRAVEL_S)
    request = TemplateRequest(
        "synthetic-pit", start, 10, scene.KNOWN_BLAST, scene.QUARRY, FrequencyBand(1, 10)
    )
    add_template(demo.database, [known], request, demo.signature)
    scanned = scan_for_blasts(demo.database, [record], BlastScanRequest())
    Outputs(plot=demo.folder / "blasts.png").write(scanned)
    for blast in scanned.view.events:
        rounded = blast.origin_time + timedelta(seconds=0.5)
        demo.say(
            f"Across a sensor swap, the template found a blast at {rounded:%H:%M:%S} "
            f"(correlation {blast.correlation:.2f}): {blast.grade.replace('_', ' ')}."
        )
