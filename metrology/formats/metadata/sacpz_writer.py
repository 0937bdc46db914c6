"""Writing SAC pole-zero files: rad/s, from displacement in metres (or from pascals) to counts."""

from functools import partial

import numpy as np

from metrology.core.blob import Blob
from metrology.core.findings import Finding
from metrology.core.time import format_time
from metrology.formats.metadata import channel_files as files
from metrology.formats.metadata.fields import ascii_line
from metrology.formats.metadata.reduced import Reduced, reduce_response
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.response import units

_RULE = "* " + "*" * 34
#: Anti-alias filters ripple by less; a larger effect is a filter that shapes the signal.
_DIGITAL_TOLERANCE = 0.05


def write_sacpz(inventory: Inventory) -> list[Blob]:
    """One file per channel. The gain is that of the evaluated stages at the stated frequency."""
    name = "SAC_PZs_{network}_{station}_{channel}_{location}"
    return files.channel_files(inventory, "SAC PZ", name, partial(_epoch, inventory.findings))


def _epoch(findings: list[Finding], epoch: ChannelEpoch) -> str:
    files.require_plain_codes(epoch.id)
    reduced = reduce_response(epoch.response, epoch.sample_rate_hz)
    findings += files.sensitivity_findings(epoch, reduced) + _digital_findings(epoch, reduced)
    zeros = reduced.roots.zeros + (0j,) * (units.derivative_order(reduced.input_units) or 0)
    header = [f"* {key:<18}: {value}".rstrip() for key, value in _header(epoch, reduced).items()]
    lines = [_RULE, *header, _RULE]
    for kind, roots in (("ZEROS", zeros), ("POLES", reduced.roots.poles)):
        lines += [f"{kind} {len(roots)}", *(f" {r.real:+.9e} {r.imag:+.9e}" for r in roots)]
    constant = reduced.roots.normalization_factor * reduced.gain
    return "\n".join([*lines, f"CONSTANT {constant:.9e}", "", ""])


def _header(epoch: ChannelEpoch, reduced: Reduced) -> dict[str, object]:
    native = units.canonical(reduced.input_units).upper()
    is_motion = units.derivative_order(native) is not None
    output = units.canonical(reduced.output_units).upper()
    start, end = (format_time(t)[:-1] if t else "" for t in (epoch.span.start, epoch.span.end))
    values = {
        "NETWORK   (KNETWK)": epoch.id.network,
        "STATION    (KSTNM)": epoch.id.station,
        "LOCATION   (KHOLE)": epoch.id.location,
        "CHANNEL   (KCMPNM)": epoch.id.channel,
        "START": start,
        "END": end or "2599-12-31T23:59:59",
        "LATITUDE": epoch.latitude,
        "LONGITUDE": epoch.longitude,
        "ELEVATION": epoch.elevation_m,
        "DEPTH": epoch.depth_m,
        "DIP (SEED)": epoch.dip_deg,
        "AZIMUTH": epoch.azimuth_deg,
        "SAMPLE RATE": epoch.sample_rate_hz,
        "INPUT UNIT": "M" if is_motion else native,
        "OUTPUT UNIT": "COUNTS" if output == "COUNT" else output,
        "INSTTYPE": epoch.sensor.name if epoch.sensor else None,
        "INSTGAIN": reduced.sensor_gain and f"{reduced.sensor_gain:.9e} ({native})",
        "SENSITIVITY": f"{reduced.gain:.9e} ({native})",
        "FREQUENCY": f"{reduced.frequency_hz!r} (HZ)",
        "A0": f"{reduced.roots.normalization_factor:.9e}",
    }
    return {key: "" if value is None else ascii_line(str(value)) for key, value in values.items()}


def _digital_findings(epoch: ChannelEpoch, reduced: Reduced) -> list[Finding]:
    """Tell where the digital filters, which SAC PZ omits, matter below half the Nyquist rate."""
    if not reduced.digital or not epoch.sample_rate_hz or epoch.sample_rate_hz < 0:
        return []
    band_hz = epoch.sample_rate_hz * np.geomspace(1e-4, 0.25, 24)
    band_hz = np.append(band_hz[abs(reduced.roots.shape(band_hz)) > 0.7], reduced.frequency_hz)
    level = np.prod([abs(stage.evaluate(band_hz)) for stage in reduced.digital], axis=0)
    misfit = abs(level / level[-1] - 1)
    worst = int(np.argmax(misfit))
    if misfit[worst] <= _DIGITAL_TOLERANCE:
        return []
    message = (
        f"SAC PZ omits the digital filters, which change the amplitude by "
        f"{100 * misfit[worst]:.1f} % at {band_hz[worst]:.3g} Hz"
    )
    return [files.altered(epoch, message, "use RESP or StationXML where that matters")]
