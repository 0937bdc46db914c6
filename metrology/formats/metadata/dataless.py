"""Reading dataless SEED, and the headers of a full volume.

ObsPy decodes the stations and channels. It stops without a word at the first damaged blockette, so
the volume's framing is checked here first. The responses are read in `dataless_responses`.
"""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from metrology.core.blob import Blob
from metrology.core.errors import InputError, MetrologyError
from metrology.core.findings import Finding
from metrology.formats.metadata.dataless_responses import Dictionary, RawBlockette
from metrology.formats.metadata.fields import one_line
from metrology.formats.metadata.obspy_bridge import from_obspy
from metrology.formats.metadata.resp import read_response
from metrology.inventory.epochs import ChannelEpoch, Inventory
from metrology.response.parts import has_polynomial

_RECORD_HEADER_BYTES = 8
_BLOCKETTE = re.compile(rb"[ \n\0]*(\d{3})([ \d]{3}\d)")
_INDEX_ENTRY_BYTES = 11
#: ObsPy's remarks on a volume's layout, and on the responses that are not taken from it.
_HARMLESS = re.compile(r"Date is required|More than one Abbreviation|Failed to calc|Epoch ")


def is_dataless(head: bytes) -> bool:
    return bool(re.match(rb"\d{6}V (005|008|010)", head))


def read_dataless(blob: Blob) -> Inventory:
    """Networks are only implied by SEED, which gives them no dates."""
    from obspy.io.xseed.core import _read_seed

    blockettes = list(_blockettes(blob))
    expected = _checked_channel_count(blob, blockettes)
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            # read_inventory would also try the bytes as an archive and as a file name.
            volume = _read_seed(io.BytesIO(blob.content))
            _remove_inventions(volume)
            inventory = from_obspy(volume, blob.name)
    except MetrologyError:
        raise
    except Exception as error:  # ObsPy passes on whatever a bad field raises.
        raise _damaged(blob, one_line(str(error))[:200] or "a blockette cannot be read") from None
    if len(inventory.channels) != expected:
        raise _damaged(blob, f"{len(inventory.channels)} of {expected} channel epochs can be read")
    inventory.networks = [replace(network, inferred=True) for network in inventory.networks]
    messages = [one_line(str(r.message)) for r in remarks if r.category is UserWarning]
    remedy = "compare the volume with the network's own records"
    inventory.findings += [
        Finding("source_remark", "warning", "", f"{blob.name}: {message}", remedy)
        for message in dict.fromkeys(messages)
        if not _HARMLESS.match(message)
    ]
    dictionary = Dictionary.of(blockettes, blob.name)
    inventory.channels = [
        _with_response(channel, own, dictionary, blob.name, inventory.findings)
        for channel, own in zip(inventory.channels, _by_channel(blockettes), strict=True)
    ]
    return inventory


def _by_channel(blockettes: list[RawBlockette]) -> list[list[RawBlockette]]:
    """The blockettes of each channel epoch, in ObsPy's order: network by network."""
    networks: dict[bytes, list[list[RawBlockette]]] = {}
    channels: list[list[RawBlockette]] = []
    for kind, body in blockettes:
        if kind == 50:
            # The network's code follows the last date and the update flag.
            channels = networks.setdefault(body.rpartition(b"~")[2][1:3].strip(), [])
        elif kind == 52:
            channels.append([(kind, body)])
        elif channels:
            channels[-1].append((kind, body))
    return [channel for own in networks.values() for channel in own]


def _with_response(
    channel: ChannelEpoch,
    blockettes: list[RawBlockette],
    dictionary: Dictionary,
    name: str,
    findings: list[Finding],
) -> ChannelEpoch:
    where = f"{name}, {channel.id} from {channel.span}"

    def remark(code: str, message: str, remedy: str) -> None:
        findings.append(Finding(code, "warning", channel.label, message, remedy))

    try:
        response = read_response(dictionary.resolved(blockettes, where), remark, needs_gains=False)
    except InputError as error:
        # Nobody can mend a volume by hand, so one bad response does not refuse the others.
        kept = "ObsPy's reading of it is kept" if channel.response else "it has no response"
        for fault in error.faults:
            remark("response_incomplete", f"{fault.message}, so {kept}", "import it as RESP")
        return channel
    if response and (stated := response.sensitivity) and not stated.input_units:
        units = dictionary.signal_units(blockettes[0][1], where)
        stated = replace(stated, input_units=units, output_units=stated.output_units or "count")
        response = replace(response, sensitivity=stated)
    if response and not (
        response.sensitivity or response.polynomial or has_polynomial(response.stages)
    ):
        message = f"{where}: the epoch has no overall sensitivity, so it may be cut short"
        remark("response_incomplete", message, "compare its stages with the original")
    # Where ObsPy has read the same, its element is kept for the descriptions of the units.
    return channel if response == channel.response else replace(channel, response=response)


def _remove_inventions(volume: Any) -> None:
    """ObsPy takes the time of writing or reading for the date that each station was built."""
    volume.created = volume.created.__class__(0)
    for network in volume:
        for station in network:
            station.creation_date = None


def _damaged(blob: Blob, reason: str) -> InputError:
    return InputError(f"{blob.name} is damaged dataless SEED: {reason}", "fetch a whole copy")


def _checked_channel_count(blob: Blob, blockettes: list[RawBlockette]) -> int:
    indexed, present, channels = Counter[bytes](), Counter[bytes](), 0
    for kind, body in blockettes:
        if kind == 11:
            starts = range(3, len(body), _INDEX_ENTRY_BYTES)
            indexed.update(filter(None, (body[start : start + 5].strip() for start in starts)))
        elif kind == 50:
            present[body[:5].strip()] += 1
        channels += kind == 52
    if lost := sorted(indexed - present):
        raise _damaged(blob, f"an epoch of {lost[0].decode('latin-1')!r} in its index is missing")
    if not present:
        raise _damaged(blob, "it holds no station")
    return channels


def _blockettes(blob: Blob) -> Iterator[RawBlockette]:
    for header in _control_headers(blob):
        position, end = 0, len(header.rstrip(b" \n\0"))
        while position < end:
            match = _BLOCKETTE.match(header, position)
            length = int(match[2].replace(b" ", b"0")) if match else 0
            if not match or length < 7 or match.start(1) + length > len(header):
                raise _damaged(blob, "a blockette is cut short or has a wrong length")
            position = match.start(1) + length
            yield int(match[1]), header[match.end() : position]


def _control_headers(blob: Blob) -> Iterator[bytes]:
    """The volume's, the dictionary's and each station's records, joined without their labels."""
    content, exponent = blob.content, blob.content[19:21]
    if not is_dataless(content) or not exponent.isdigit() or not 8 <= int(exponent) <= 16:
        raise _damaged(blob, "it states no usable record length")
    size = 1 << int(exponent)
    kind, parts = b"V", list[bytes]()
    for start in range(0, len(content.rstrip(b"\r\n")), size):
        record = content[start : start + size]
        label, body = record[6:_RECORD_HEADER_BYTES], record[_RECORD_HEADER_BYTES:]
        if label[:1] in (b"T", b"D", b"R", b"Q", b"M"):
            break
        if len(record) < size:
            raise _damaged(blob, f"it ends {len(record)} bytes into a record of {size}")
        if label[:1] not in (b"V", b"A", b"S") and body.strip(b" \0"):
            raise _damaged(blob, f"record {start // size + 1} is of no known kind")
        if label[:1] != kind or (label == b"S " and body.startswith(b"050")):
            yield b"".join(parts)
            kind, parts = label[:1], []
        parts.append(body)
    yield b"".join(parts)
