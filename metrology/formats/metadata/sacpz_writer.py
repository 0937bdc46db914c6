"""Writing SAC pole-zero files: rad/s, from displacement in metres (or from pascals) to counts."""

import re
from datetime import datetime
from functools import partial

from metrology.core.blob import Blob
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.time import format_time
from metrology.formats.metadata import channel_files as files
from metrology.formats.metadata import fidelity
from metrology.formats.metadata.fields import UNKNOWN_START, ascii_line
from metrology.formats.metadata.reduced import Reduced, reduce_response
from metrology.formats.metadata.sacpz import SAC_TICK
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.response import units

_RULE = "* " + "*" * 34
#: SAC takes any header line that has one of these words between spaces for that word's line.
_SAC_KEY = re.compile(
    r" (?=(network|station|location|channel|component|start|end|created|latitude|longitude"
    r"|elevation|depth|dip|azimuth|sample rate|instgain|sensitivity|a0) )",
    re.IGNORECASE,
)


def write_sacpz(inventory: Inventory) -> list[Blob]:
    """One file per channel. The gain is that of the evaluated stages at the stated frequency.

    SAC looks for files named SAC_PZs_NET_STA_CHA_LOC_ and anything after that.
    """
    name = "SAC_PZs_{network}_{station}_{channel}_{location}_"
    starts = {(epoch.id, epoch.span.start) for epoch in inventory.channels}
    text = partial(_epoch, inventory.findings, starts)
    return files.channel_files(inventory, "SAC PZ", name, text)


def _epoch(
    findings: list[Finding], starts: set[tuple[ChannelId, datetime | None]], epoch: ChannelEpoch
) -> str:
    files.require_plain_codes(epoch.id)
    reduced = reduce_response(epoch.response, epoch.sample_rate_hz)
    findings += fidelity.sensitivity_findings(epoch, reduced) + _digital_findings(epoch, reduced)
    findings += fidelity.stand_ins(epoch, "SAC PZ")
    zeros = reduced.roots.zeros + (0j,) * (units.derivative_order(reduced.input_units) or 0)
    values = _header(epoch, reduced)
    if (end := epoch.span.end) and (epoch.id, end) in starts:
        # SAC includes END, and cannot read a file in which two epochs hold at one instant.
        values |= {"END": _time(end - SAC_TICK), "UNTIL": _time(end)}
    lines = [_RULE, *(f"* {key:<18}: {value}".rstrip() for key, value in values.items()), _RULE]
    for kind, roots in (("ZEROS", zeros), ("POLES", reduced.roots.poles)):
        lines += [f"{kind} {len(roots)}", *(f" {r.real:+.9e} {r.imag:+.9e}" for r in roots)]
    constant = reduced.roots.normalization_factor * reduced.gain
    return "\n".join([*lines, f"CONSTANT {constant:.9e}", "", ""])


def _time(time: datetime) -> str:
    return format_time(time).removesuffix("Z")


def _header(epoch: ChannelEpoch, reduced: Reduced) -> dict[str, object]:
    native = units.canonical(reduced.input_units).upper()
    is_motion = units.derivative_order(native) is not None
    output = units.canonical(reduced.output_units).upper()
    sensor = _SAC_KEY.sub("_", " " + ascii_line(epoch.sensor.name if epoch.sensor else None))
    values = {
        "NETWORK   (KNETWK)": epoch.id.network,
        "STATION    (KSTNM)": epoch.id.station,
        "LOCATION   (KHOLE)": epoch.id.location,
        "CHANNEL   (KCMPNM)": epoch.id.channel,
        "START": _time(epoch.span.start or UNKNOWN_START),
        "END": _time(epoch.span.end) if epoch.span.end else "2599-12-31T23:59:59",
        "LATITUDE": epoch.latitude,
        "LONGITUDE": epoch.longitude,
        "ELEVATION": epoch.elevation_m,
        "DEPTH": epoch.depth_m,
        "DIP (SEED)": epoch.dip_deg,
        "AZIMUTH": epoch.azimuth_deg,
        "SAMPLE RATE": epoch.sample_rate_hz,
        "INPUT UNIT": "M" if is_motion else native,
        "OUTPUT UNIT": "COUNTS" if output == "COUNT" else output,
        "INSTTYPE": sensor,
        "INSTGAIN": reduced.sensor_gain and f"{reduced.sensor_gain:.9e} ({native})",
        "SENSITIVITY": f"{reduced.gain:.9e} ({native})",
        "FREQUENCY": f"{reduced.frequency_hz!r} (HZ)",
        "A0": f"{reduced.roots.normalization_factor:.9e}",
    }
    return {key: "" if value is None else ascii_line(str(value)) for key, value in values.items()}


def _digital_findings(epoch: ChannelEpoch, reduced: Reduced) -> list[Finding]:
    if not reduced.digital or not epoch.response:
        return []
    gain = reduced.gain * units.to_si(epoch.response.input_units)[1]
    difference = fidelity.export_difference(
        epoch.response,
        lambda hz: gain * reduced.roots.shape(hz),
        epoch.sample_rate_hz,
        fidelity.RIPPLE,
    )
    return [difference.finding(epoch, "SAC PZ omits the digital filters")] if difference else []
