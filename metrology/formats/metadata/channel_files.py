"""What the writers of one file per channel share: safe names, and a report of what is left out."""

import re
from collections.abc import Callable

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.formats.metadata.reduced import Reduced
from metrology.inventory.epochs import ChannelEpoch, Epoch, Inventory
from metrology.inventory.nesting import group_by
from metrology.response import units

_NAME_PART_LENGTH = 40
#: The IRIS validator and evalresp allow the same 5 % between stated and evaluated sensitivity.
_SENSITIVITY_TOLERANCE = 0.05


def channel_files(
    inventory: Inventory,
    format_name: str,
    name_pattern: str,
    epoch_text: Callable[[ChannelEpoch], str],
    preamble: str = "",
) -> list[Blob]:
    """Each channel's epochs in time order. One that `epoch_text` refuses becomes a finding.

    `name_pattern` names the codes in braces: "RESP.{network}.{station}.{location}.{channel}".
    """
    files, taken = [], set[str]()
    for channel_id, epochs in sorted(group_by(inventory.channels, lambda c: c.id).items()):
        texts = []
        for epoch in sorted(epochs, key=lambda epoch: epoch.span.lower):
            try:
                texts.append(epoch_text(epoch))
            except InputError as error:
                inventory.findings.append(left_out(epoch, format_name, error))
        if texts:
            name = _unused(name_pattern.format_map(_safe_codes(channel_id)), taken)
            files.append(Blob(name, (preamble + "".join(texts)).encode()))
    return files


def left_out(epoch: Epoch, format_name: str, reason: InputError) -> Finding:
    return Finding(
        "not_exported",
        "warning",
        epoch.label,
        f"{format_name} cannot hold the epoch {epoch.span}: {reason}",
        "export it as StationXML",
    )


def altered(epoch: ChannelEpoch, message: str, remedy: str) -> Finding:
    return Finding("export_differs", "warning", epoch.label, f"{epoch.span}: {message}", remedy)


def sensitivity_findings(epoch: ChannelEpoch, reduced: Reduced) -> list[Finding]:
    """A format with a single gain gets that of the stages, which the stated one may contradict."""
    stated = epoch.response.sensitivity if epoch.response else None
    if not stated or not stated.value or stated.frequency_hz != reduced.frequency_hz:
        return []
    value = stated.value / units.to_si(stated.input_units)[1]
    if abs(abs(reduced.gain / value) - 1) <= _SENSITIVITY_TOLERANCE:
        return []
    message = f"the gain written is the stages' {reduced.gain:.6g}, not the stated {value:.6g}"
    return [altered(epoch, message, "run check on this channel, and correct the wrong one")]


def require_plain_codes(channel_id: ChannelId) -> None:
    if not re.fullmatch(r"[\w-]*\.[\w-]+\.[\w-]*\.[\w-]+", str(channel_id), re.ASCII):
        raise InputError("its codes hold more than Latin letters, digits and dashes")


def _safe_codes(channel_id: ChannelId) -> dict[str, str]:
    return {
        kind: re.sub(r"[^A-Za-z0-9]", "_", code)[:_NAME_PART_LENGTH]
        for kind, code in channel_id._asdict().items()
    }


def _unused(name: str, taken: set[str]) -> str:
    """A name that is new even where case does not count, and that is not a Windows device."""
    if re.match(r"(CON|PRN|AUX|NUL|COM\d|LPT\d|)\.", name, re.IGNORECASE):
        name = f"_{name}"
    candidate, count = name, 1
    while candidate.casefold() in taken:
        count += 1
        candidate = f"{name}~{count}"
    taken.add(candidate.casefold())
    return candidate
