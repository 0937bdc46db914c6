"""Reading SAC pole-zero files.

H(s) = CONSTANT·∏(s − z)/∏(s − p), roots in rad/s, from displacement in metres to counts unless
the header says otherwise. ObsPy's reader is not used: it ignores the header and all but one epoch.
"""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

import numpy as np

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding, Severity
from metrology.core.ids import ChannelId
from metrology.core.refusals import Refusals, each
from metrology.core.time import Span
from metrology.formats.metadata.fields import (
    UNKNOWN_START,
    read_channel_id,
    read_time,
)
from metrology.formats.metadata.reduced import Reduced, passband_frequency_hz
from metrology.formats.metadata.sacpz_blocks import PzBlock, read_blocks
from metrology.formats.text import read_text
from metrology.inventory.epochs import ChannelEpoch, Equipment, Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.response import units
from metrology.response.filters import PolesZeros

#: SAC keeps times to this, and includes an epoch's END.
SAC_TICK = timedelta(milliseconds=1)
_MOST_ROOTS = 1000
_STEPS_PER_OCTAVE = 8
_USUAL_FREQUENCIES_HZ = (1.0, 0.02, 0.05, 0.1, 0.2, 0.03, 0.4, 0.5, 2.0, 5.0, 10.0, 15.0, 20.0)
_CODES = r"(?P<network>[^._]{0,8})[._](?P<station>[^._]+)[._]"
_FILE_NAMES = (
    re.compile(rf"SAC_PZs_{_CODES}(?P<channel>[^._]{{3}})(?:_(?P<location>[^._]{{0,2}})(?:_.*)?)?"),
    re.compile(
        rf"(?:SAC_?PZs?[._]|PZ[._])?{_CODES}(?P<location>[^._]{{0,2}}|__)[._]"
        r"(?P<channel>[A-Z0-9]{3})(?:[._].*)?"
    ),
)


def is_sacpz(head: str) -> bool:
    return bool(re.search(r"^[ \t]*(ZEROS|POLES)[ \t]+\d+\s*$", head, re.MULTILINE | re.IGNORECASE))


def read_sacpz(
    blob: Blob, channel: ChannelId | None = None, encoding: str | None = None
) -> Inventory:
    """Every epoch. One without codes in its header belongs to `channel`, else to the file name."""
    text = read_text(blob, encoding)
    findings: list[Finding] = []
    with Refusals() as refusals:
        channels = each(
            lambda block: _channel(block, _channel_id(block, blob.name, channel), findings),
            (
                block
                for block in read_blocks(text.content, blob.name, refusals)
                if not block.is_damaged
            ),
        )
    if not channels:
        raise InputError(f"{blob.name} has no ZEROS, POLES or CONSTANT", "check that it is SAC PZ")
    # A guessed code page matters only for the text that is kept.
    if any(epoch.sensor and not epoch.sensor.name.isascii() for epoch in channels):
        findings += text.findings
    return with_implied_parents(Inventory(channels=channels, findings=findings))


def _channel_id(block: PzBlock, name: str, given: ChannelId | None) -> ChannelId:
    if block.text("STATION") and block.text("CHANNEL"):
        return read_channel_id([block.text(key.upper()) for key in ChannelId._fields], block.where)
    if given:
        return given
    stem = re.sub(r"(\.(txt|pz|sacpz|gz))+$", "", name.rpartition("/")[2], flags=re.IGNORECASE)
    for pattern in _FILE_NAMES:
        if match := pattern.fullmatch(stem):
            codes = [(match[kind] or "").strip("_") for kind in ChannelId._fields]
            return read_channel_id(codes, name)
    raise InputError(
        f"{name} does not say which channel it describes",
        "give it with --channel, or name the file SAC_PZs_NET_STA_CHA_LOC",
    )


def _channel(block: PzBlock, channel_id: ChannelId, findings: list[Finding]) -> ChannelEpoch:
    def remark(severity: Severity, code: str, message: str, remedy: str) -> None:
        findings.append(
            Finding(code, severity, str(channel_id), f"{block.where}: {message}", remedy)
        )

    reduced = _reduced(block, remark)
    if not block.text("INPUT UNIT"):
        message = "no input unit is stated, so displacement in metres is assumed"
        remark("info", "value_assumed", message, "if CONSTANT is per nm, add * INPUT UNIT : NM")
    stated, factor = block.number("SENSITIVITY"), block.number("A0")
    if stated and factor and block.constant:
        ratio = block.constant / stated / factor
        if abs(ratio - 1) > 0.01 and units.canonical(block.text("INPUT UNIT")) != "nm":
            message = f"CONSTANT, which is used, is {ratio:.4g} times A0 × SENSITIVITY"
            remark("warning", "constant_mismatch", message, "find out which of them is right")
    start, end, until = (read_time(block.text(k), block.where) for k in ("START", "END", "UNTIL"))
    # Undo what this product's own files do for SAC: a stand-in for the start, and an earlier END.
    start = None if start == UNKNOWN_START else start
    end = until if end and until == end + SAC_TICK else end
    rate_hz = block.number("SAMPLE RATE")
    return ChannelEpoch(
        channel_id,
        Span(start, end),
        latitude=block.number("LATITUDE"),
        longitude=block.number("LONGITUDE"),
        elevation_m=block.number("ELEVATION"),
        depth_m=block.number("DEPTH"),
        azimuth_deg=block.number("AZIMUTH"),
        dip_deg=_dip_deg(block, channel_id),
        sample_rate_hz=rate_hz,
        sensor=Equipment(description=block.text("INSTTYPE")) if block.text("INSTTYPE") else None,
        response=reduced.response(rate_hz),
    )


def _dip_deg(block: PzBlock, channel_id: ChannelId) -> float | None:
    """rdseed writes SAC's angle from the vertical under the name DIP; others write SEED's dip."""
    dip = block.number("DIP")
    if dip is None or dip < 0 or block.header["DIP"][1] == "(SEED)":
        return dip
    by_rdseed = block.header.get("STATION", ("", ""))[1] == "(KSTNM)"
    if channel_id.channel.endswith("Z"):
        from_vertical = dip < 45 or dip > 135
    else:
        from_vertical = by_rdseed or dip > 45
    return dip - 90 if from_vertical else dip


def _listed_roots(block: PzBlock) -> PolesZeros:
    """Roots that are counted but not listed lie at the origin."""
    if block.constant is None or "POLES" not in block.counts:
        lacking = "CONSTANT" if block.constant is None else "POLES"
        raise InputError(
            f"{block.where}: the epoch has no {lacking}", "add it or fetch a whole copy"
        )
    for kind, listed in block.roots.items():
        count = block.counts.get(kind, 0)
        # No instrument has a pole at the origin, so an unlisted one is a lost line.
        if not len(listed) <= count <= (_MOST_ROOTS if kind == "ZEROS" else len(listed)):
            raise InputError(
                f"{block.where}: {count} {kind} are announced but {len(listed)} follow",
                "correct the count or fetch a whole copy",
            )
    zeros = block.roots["ZEROS"]
    unlisted = [0j] * (block.counts.get("ZEROS", 0) - len(zeros))
    return PolesZeros(tuple(block.roots["POLES"]), (*zeros, *unlisted))


def _reduced(block: PzBlock, remark: Callable[[Severity, str, str, str], None]) -> Reduced:
    """The response in the sensor's own units where the header names them, else as written."""
    roots = _listed_roots(block)
    written = block.text("INPUT UNIT") or "m"
    native = block.unit_of("SENSITIVITY") or written
    order, native_order = units.derivative_order(written), units.derivative_order(native)
    (unit, scale), sensor_gain = units.to_si(written), block.number("INSTGAIN")
    if order is None or native_order is None:
        # rdseed calls every input M, but adds no zero for a pressure or a temperature.
        unit, scale = native if order is not None else written, 1.0
    elif native_order >= order:
        due = native_order - order
        added = _added_zeros(block, roots, due, units.to_si(native)[1] / scale)
        if added is not None and added < due:
            message = (
                f"the roots are those for {native}, not for {written} as the file says: only then "
                f"does CONSTANT give the header's SENSITIVITY. They are taken as for {native}"
            )
            remedy = "check the response against its source; SAC itself would misread this file"
            remark("warning", "zero_missing", message, remedy)
        added = due if added is None else added
        if added <= roots.zeros.count(0):
            roots, unit = _without_zeros(roots, added), units.to_si(native)[0]
    factor = block.number("A0") or 1.0
    frequency_hz, fits = _frequency_hz(block, roots)
    output = block.text("OUTPUT UNIT") or "count"
    output = "count" if units.canonical(output) == "count" else output
    try:
        roots = replace(roots, normalization_factor=factor).normalized(frequency_hz)
    except InputError as error:
        raise error.at(block.where) from None
    gain = (block.constant or 0.0) / scale / roots.normalization_factor
    if not gain or not math.isfinite(gain):
        raise InputError(f"{block.where}: CONSTANT gives a gain of {gain:g}", "correct it")
    shared = fits and units.canonical(block.unit_of("INSTGAIN")) == units.canonical(unit)
    shared &= output == "count"
    return Reduced(roots, gain, unit, output, sensor_gain if shared else None)


def _without_zeros(roots: PolesZeros, count: int) -> PolesZeros:
    """The roots without that many of their zeros at the origin."""
    zeros = list(roots.zeros)
    for _ in range(count):
        zeros.remove(0)
    return replace(roots, zeros=tuple(zeros))


def _added_zeros(block: PzBlock, roots: PolesZeros, due: int, scale: float) -> int | None:
    """How many zeros the writer added for displacement: `due`, or fewer if it forgot them.

    Without those zeros, CONSTANT·∏(s − z)/∏(s − p) must equal SENSITIVITY: over an octave, or
    closely at a usual frequency. None if the header cannot tell. `scale` converts the units.
    """
    stated = block.number("SENSITIVITY")
    if not stated or not block.constant:
        return None
    level = block.constant * scale / stated
    named_hz = block.number("FREQUENCY")
    usual_hz = np.array([named_hz] if named_hz else _USUAL_FREQUENCIES_HZ)
    octaves_hz = 2.0 ** np.arange(-10, 8, 1 / _STEPS_PER_OCTAVE)
    for count in range(min(due, roots.zeros.count(0)), -1, -1):
        rest = _without_zeros(roots, count)
        with np.errstate(all="ignore"):
            usual, swept = (abs(abs(level * rest.ratio(at)) - 1) for at in (usual_hz, octaves_hz))
        # Thirteen frequencies are thirteen chances, so overruling the file takes a closer fit.
        fits = (usual < (0.005 if count == due else 0.001)).any()
        if fits or (swept < 0.05).sum() > _STEPS_PER_OCTAVE:
            return count
    return None


def _frequency_hz(block: PzBlock, roots: PolesZeros) -> tuple[float, bool]:
    """Where to state the gain, and whether the header's gains belong to that frequency.

    The format does not give it, but the header's A0 betrays it.
    """
    if stated_hz := block.number("FREQUENCY"):
        return stated_hz, True
    if factor := block.number("A0"):
        with np.errstate(all="ignore"):
            misfit = abs(abs(factor * roots.ratio(np.array(_USUAL_FREQUENCIES_HZ))) - 1)
        best = int(np.argmin(np.maximum(misfit, 1e-5)))
        if misfit[best] < 0.005:
            return _USUAL_FREQUENCIES_HZ[best], True
    return passband_frequency_hz(block.number("SAMPLE RATE")), False
