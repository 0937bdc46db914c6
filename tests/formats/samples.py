"""Synthetic channels, and short ways to read and evaluate them."""

import io
import warnings
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.formats.metadata.detect import read_metadata
from metrology.inventory.epochs import ChannelEpoch, Equipment, Inventory
from metrology.inventory.nesting import with_implied_parents
from metrology.response.filters import Coefficients, Fir, PolesZeros
from metrology.response.model import Response
from metrology.response.stage import Decimation, Stage

START = datetime(2018, 3, 1, 12, 30, 15, 250000, tzinfo=UTC)
GEOPHONE = PolesZeros((-4.44 + 4.44j, -4.44 - 4.44j), (0j, 0j))
LOW_PASS = Stage(
    3, Fir((0.05, 0.2, 0.5), "ODD"), 1.0, 0.0, "count", "count", Decimation(200.0, 2, 0, 0.01, 0.01)
)


def channel(roots=GEOPHONE, unit="m/s", gain=135.0, more=(), code="D0.PET.00.SHZ", **changes):
    rate_hz = more[0].rate_hz if more else 100.0
    stages = [
        Stage(1, roots, gain, 5.0, unit, "V"),
        Stage(2, Coefficients(), 4e5, 0.0, "V", "count", Decimation(rate_hz)),
        *more,
    ]
    epoch = ChannelEpoch(
        ChannelId(*code.split(".")),
        Span(START),
        *(53.0233, 158.6499, 100.0, 2.5, 0.0, -90.0, 100.0),
        sensor=Equipment("Завод", "СМ3", "0042"),
        response=Response().rebuilt(stages),
    )
    return replace(epoch, **changes)


def inventory(*channels):
    return with_implied_parents(Inventory(channels=list(channels)))


def read(content, name="sample", **options):
    content = content.encode() if isinstance(content, str) else content
    return read_metadata(io.BytesIO(content), name, **options)


def read_path(path, **options):
    return read(path.read_bytes(), path.name, **options)


def obspy_channels(source, format_name):
    import obspy

    with warnings.catch_warnings(action="ignore"):
        found = obspy.read_inventory(source, format=format_name)
    return [channel for network in found for station in network for channel in station]


def evalresp(obspy_channel, band_hz, output="DEF"):
    with warnings.catch_warnings(action="ignore"):
        return obspy_channel.response.get_evalresp_response_for_frequencies(band_hz, output)


def passband(epoch):
    return epoch.sample_rate_hz * np.geomspace(0.002, 0.35, 12)
