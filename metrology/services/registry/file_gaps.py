"""Saying once for a whole file what it lacks, instead of once for each of its epochs."""

from collections.abc import Sequence

from metrology.core.findings import Finding
from metrology.formats.metadata.detect import Format
from metrology.inventory.checks.kinds import is_state_of_health
from metrology.inventory.checks.thresholds import THRESHOLDS
from metrology.inventory.epochs import Inventory
from metrology.inventory.nesting import group_by

#: The warnings that only say that something is not there, the gravest first.
_GAPS = {
    "missing_response": "a response",
    "no_stages": "response stages",
    "unknown_coordinates": "coordinates",
    "missing_orientation": "an orientation",
    "missing_sample_rate": "a sample rate",
    "no_digitiser": "a digitiser",
    "missing_start": "a start date",
    "unnamed_sensor": "a sensor's name",
    "no_open_channel": "an open channel",
}
#: The formats that have a place for all of these.
_COMPLETE: tuple[Format, ...] = ("stationxml", "seiscomp", "dataless")


def with_gaps_folded(
    findings: Sequence[Finding], name: str, format: Format | None, inventory: Inventory
) -> list[Finding]:
    """One file's findings, with one line for all that its format or its writer leaves out.

    That line takes the code of the gravest gap. In a complete format, a gap that only some of the
    epochs have is a fault of those, and stays with them.
    """
    folded = [f for f in findings if f.code in _GAPS and f.severity == "warning" and f.channel]
    if format in _COMPLETE:
        # A label has one dot for a station, and three for a channel.
        judged = {
            1: len(inventory.stations),
            3: sum(not is_state_of_health(c) for c in inventory.channels),
        }
        kinds = group_by(folded, lambda finding: (finding.code, finding.channel.count(".")))
        folded = [
            finding
            for (_, dots), own in kinds.items()
            if own[1:] and len(own) >= THRESHOLDS.file_gap_share * judged[dots]
            for finding in own
        ]
    gaps = group_by(folded, lambda finding: finding.code)
    if not folded[1:]:
        return list(findings)
    codes = [code for code in _GAPS if code in gaps]
    listed = ", ".join(f"{_GAPS[code]} ({len(gaps[code])})" for code in codes)
    channels = {finding.channel for finding in folded}
    line = Finding(
        codes[0],
        "warning",
        channels.pop() if len(channels) == 1 else "",
        f"{name} has epochs without {listed}.",
        "Import the file and what it lacks; `check` of the database then names each channel.",
        evidence={code: len(gaps[code]) for code in codes},
    )
    gone = set(map(id, folded))
    return [*(finding for finding in findings if id(finding) not in gone), line]
