"""A small synthetic station with nothing wrong, for tests to break in one place."""

import math
from dataclasses import replace

from metrology.core.ids import ChannelId
from metrology.core.time import Span, parse_time
from metrology.inventory.checks import check_inventory
from metrology.inventory.epochs import (
    ChannelEpoch,
    Equipment,
    Inventory,
    NetworkEpoch,
    StationEpoch,
)
from metrology.response.filters import Coefficients, Fir, PolesZeros
from metrology.response.model import Response
from metrology.response.stage import Decimation, Stage


def span(start, end=None):
    return Span(*(year and parse_time(f"{year}-01-01") for year in (start, end)))


def in_hz(roots):
    """The same filter with its roots in Hz, worked out apart from the product's conversion."""
    return PolesZeros(
        tuple(pole / math.tau for pole in roots.poles),
        tuple(zero / math.tau for zero in roots.zeros),
        roots.normalization_factor * math.tau ** (len(roots.zeros) - len(roots.poles)),
        roots.normalization_frequency_hz,
        "hz",
    )


ROOTS = PolesZeros((-0.037 + 0.037j, -0.037 - 0.037j, -131 + 467j, -131 - 467j, -251), (0j, 0j))
ROOTS = ROOTS.normalized(1.0)
STAGES = (
    Stage(1, ROOTS, 1500.0, 1.0, "m/s", "V"),
    Stage(2, Coefficients(), 4e5, 1.0, "V", "count", Decimation(200.0)),
    Stage(3, Fir((0.25, 0.5, 0.25)), 1.0, 0.0, "count", "count", Decimation(200.0, 2)),
)
RESPONSE = Response().rebuilt(STAGES, 1.0)
NETWORK = NetworkEpoch("XX", span(2000))
STATION = StationEpoch("XX", "ONE", span(2010), 53.0, 158.0, 100.0)
CHANNEL = ChannelEpoch(
    ChannelId("XX", "ONE", "00", "HHZ"),
    span(2010),
    *(53.0, 158.0, 100.0, 0.0, 0.0, -90.0, 100.0),
    sensor=Equipment("Streckeisen", "STS-2", "1234"),
    logger=Equipment("Kinemetrics", "Q330", "77"),
    response=RESPONSE,
)


def channel(code="HHZ", station="ONE", **changes):
    return replace(CHANNEL, id=CHANNEL.id._replace(station=station, channel=code), **changes)


def with_stage(index, **changes):
    stages = list(STAGES)
    stages[index] = replace(stages[index], **changes)
    return channel(response=replace(RESPONSE, stages=tuple(stages)))


def with_roots(**changes):
    return with_stage(0, filter=replace(ROOTS, **changes))


def with_sensitivity(**changes):
    sensitivity = replace(RESPONSE.sensitivity, **changes)
    return channel(response=replace(RESPONSE, sensitivity=sensitivity))


def reversed_channel(**changes):
    stages = (replace(STAGES[0], gain=-1500.0), *STAGES[1:])
    return channel(response=RESPONSE.rebuilt(stages), **changes)


def findings(*channels, stations=(STATION,), networks=(NETWORK,)):
    return check_inventory(Inventory(list(networks), list(stations), list(channels)))


def verdicts(*channels, **parents):
    return {(found.code, found.severity) for found in findings(*channels, **parents)}
