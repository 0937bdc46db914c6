"""What the writers of one file per channel share: safe names, and a report of what is left out."""

import re
from collections.abc import Callable

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import ChannelId
from metrology.formats.metadata.fidelity import left_out
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.inventory.nesting import group_by

_NAME_PART_LENGTH = 40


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
