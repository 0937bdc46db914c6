"""What a channel records, as far as its code and types tell."""

import re

from metrology.inventory.epochs import ChannelEpoch

_HEALTH_TYPES = frozenset({"HEALTH", "FLAG", "MAINTENANCE"})
_HEALTH_CODES = re.compile(
    r"LOG|SOH|OCF|OAC|ATC|ACE"  # text and opaque records
    r"|[LSV]C.|LPL|G(AN|EL|LA|LO|NS|PL|PS|ST)"  # the clock and its receiver
    r"|V[EM].|LE.|EX\d|TS.|[LV]KI|LII|V(AP|DT|FP|PB)"  # supply, mass position, temperature
    r"|Q[B-GILPRTW][^ENZ]|S(BT|D[GLT]|IO|MD|NI|P[KO]|RD|S[LQ]|TH|WR)"  # the telemetry link
)


def is_state_of_health(channel: ChannelEpoch) -> bool:
    """Such channels are spared the rules on orientation, distance and response."""
    if _HEALTH_CODES.fullmatch(channel.id.channel):
        return True
    return any(kind.upper() in _HEALTH_TYPES for kind in channel.types)


def records_ground_motion(channel: ChannelEpoch) -> bool:
    """By its instrument letter: seismometer of high or low gain, accelerometer, geophone."""
    return channel.id.channel[1:2].upper() in ("H", "L", "M", "N", "P")
