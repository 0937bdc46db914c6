"""ISF bulletins (IMS1.0:short), read by ObsPy and turned into QuakeML.

Each event is tidied first. ObsPy stops at a line whose last columns are blank, cuts an event's
number to eight digits, and drops the phases of an event with several origins and no #PRIME.
"""

import io
import re
import warnings
from typing import Any

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.formats.text import decode_text, peek_text

_DATA_TYPE = re.compile(r"^\s*DATA_TYPE +(?:BULLETIN|EVENT) +(\S+)", re.I | re.M)
_EVENT = re.compile(r"^EVENT +(\S+) *(.*)$", re.I | re.M)
_ORIGIN = re.compile(r"\d{4}/\d\d/\d\d ")
_PHASE = re.compile(r"\S.{27}\d\d:\d\d:\d\d")
_END = re.compile(r"^(?:STOP\b|</pre>)", re.I | re.M)
#: Wider than any line of the format.
_WIDTH = 140
_PREFIX = "smi:local/isf"


def is_isf(head: bytes) -> bool:
    return _DATA_TYPE.search(peek_text(head)) is not None


def isf_as_quakeml(blob: Blob) -> Blob:
    """An arrival that is not time-defining gets the weight 0, if others of its origin are."""
    from obspy.core.event import Catalog

    text = decode_text(blob)
    kind = _DATA_TYPE.search(text)
    if kind is None or kind[1].upper() not in ("IMS1.0", "IMS1.0:SHORT"):
        raise InputError(
            f"{blob.name} is a bulletin of the kind {kind[1] if kind else 'unknown'}",
            "ask for it as IMS1.0:short, or as QuakeML",
        )
    _, *parts = _EVENT.split(text)
    catalog = Catalog(resource_id=_PREFIX)
    for number, region, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        try:
            catalog.append(_event(number, region, _END.split(body)[0]))
        except Exception as error:  # ObsPy's reader raises every kind of error on a damaged line.
            raise InputError(
                f"{blob.name}, event {number}: a line does not fit the columns of IMS1.0 "
                f"({' '.join(str(error).split()) or type(error).__name__})",
                "fetch the bulletin again, and keep its spaces as they are",
            ) from None
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        catalog.write(buffer, "QUAKEML")
    return Blob(blob.name, buffer.getvalue())


def _event(number: str, region: str, body: str) -> Any:
    from obspy.core.event import ResourceIdentifier
    from obspy.io.iaspei.core import ISFReader

    lines = [
        line.ljust(_WIDTH) + "." if _ORIGIN.match(line) or _PHASE.match(line) else line
        for line in body.splitlines()
    ]
    origins = [row for row, line in enumerate(lines) if _ORIGIN.match(line)]
    if origins[1:] and "#PRIME" not in body.upper():
        lines.insert(origins[-1] + 1, " (#PRIME)")
    heading = ["DATA_TYPE BULLETIN IMS1.0:short", "Bulletin", f"Event {'1':<8} {region}"]
    # A closing event, because the reader does not finish the one in which the text ends.
    reader = ISFReader(io.StringIO("\n".join([*heading, *lines, "Event 2"])))
    id = f"{_PREFIX}/{re.sub(r'[^0-9A-Za-z_.-]', '_', number)}"
    reader.cat.resource_id = ResourceIdentifier(id)
    counter = iter(range(1_000_000))
    # Numbered in order and not at random, so that the same bulletin gives the same QuakeML.
    reader._construct_id = lambda parts, add_hash=False: "/".join(
        [id, *(part for part in parts if part), *([str(next(counter))] if add_hash else [])]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        event = reader.deserialize()[0]
    event.resource_id = ResourceIdentifier(id)
    # A line may hold an amplitude alone, but in QuakeML a pick has a time.
    untimed = {pick.resource_id for pick in event.picks if pick.time is None}
    event.picks = [pick for pick in event.picks if pick.resource_id not in untimed]
    for amplitude in (each for each in event.amplitudes if each.pick_id in untimed):
        amplitude.pick_id = None
    for pick in event.picks:
        pick.waveform_id.network_code = ""  # The format has none, and QuakeML asks for one.
    for origin in event.origins:
        origin.arrivals = [each for each in origin.arrivals if each.pick_id not in untimed]
        if any(arrival.time_weight for arrival in origin.arrivals):
            for arrival in origin.arrivals:
                arrival.time_weight = arrival.time_weight or 0
    own = [m for m in event.magnitudes if m.origin_id == event.preferred_origin_id]
    if own:
        event.preferred_magnitude_id = max(own, key=lambda each: each.mag or 0).resource_id
    return event
