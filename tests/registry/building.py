"""Small synthetic inventories, written by ObsPy so that they owe nothing to the product."""

import math
from datetime import UTC, datetime

import numpy as np
import obspy
import sqlalchemy as sa
from obspy.core import inventory as inv

from metrology.core.blob import Blob
from metrology.core.ids import ChannelId
from metrology.core.quantity import Quantity
from metrology.response.filters import PolesZeros
from metrology.response.measurement import Measurement
from metrology.services.calibration.proposing import Proposal, propose
from metrology.services.database import Signature
from metrology.store.tables import metadata

ENGINEER = Signature("engineer", "a test")
SENSOR_GAIN, LOGGER_GAIN, REFERENCE_HZ, DAMPING = 1500.0, 4e5, 1.0, 0.7


def at(year, month=1, day=1):
    return datetime(year, month, day, tzinfo=UTC)


def poles(period_s):
    omega = 2 * math.pi / period_s
    return list(np.roots([1, 2 * DAMPING * omega, omega**2]))


def period_of(answer):
    """The pendulum's period in a `response` answer."""
    return 2 * math.pi / abs(complex(*answer["poles_rad_s"][0]))


def response(period_s=120.0, gain=SENSOR_GAIN, logger_gain=LOGGER_GAIN, rate=20.0):
    s = 2j * math.pi * REFERENCE_HZ
    factor = abs(np.prod([s - pole for pole in poles(period_s)]) / s**2)
    kind = "LAPLACE (RADIANS/SECOND)"
    sensor = inv.PolesZerosResponseStage(
        1, gain, REFERENCE_HZ, "m/s", "V", kind, REFERENCE_HZ, [0j, 0j], poles(period_s), factor
    )
    timing = {"input_sample_rate": rate, "factor": 1, "offset": 0, "delay": 0, "correction": 0}
    logger = inv.CoefficientsTypeResponseStage(
        2,
        logger_gain,
        REFERENCE_HZ,
        "V",
        "count",
        "DIGITAL",
        numerator=[],
        denominator=[],
        **{f"decimation_{name}": value for name, value in timing.items()},
    )
    stated = inv.InstrumentSensitivity(gain * logger_gain, REFERENCE_HZ, "m/s", "count")
    return inv.Response(instrument_sensitivity=stated, response_stages=[sensor, logger])


def channel(code="BHZ", start=2000, end=None, serial="A", location="", place=(50, 150), **values):
    azimuth, dip = {"Z": (0, -90), "N": (0, 0)}.get(code[2], (90, 0))
    return inv.Channel(
        code,
        location,
        *place,
        10,
        0,
        azimuth,
        dip,
        sample_rate=20.0,
        start_date=start and obspy.UTCDateTime(start, 1, 1),
        end_date=end and obspy.UTCDateTime(end, 1, 1),
        sensor=inv.Equipment(model="M", description="M", serial_number=serial),
        response=response(**values),
    )


def station(code, *channels, start=2000, end=None, place=(50, 150), **values):
    return inv.Station(
        code,
        *place,
        10,
        list(channels),
        site=inv.Site(f"Synthetic {code}"),
        start_date=obspy.UTCDateTime(start, 1, 1),
        end_date=end and obspy.UTCDateTime(end, 1, 1),
        **values,
    )


def write(path, *stations, network="XX"):
    start = obspy.UTCDateTime(1960, 1, 1)
    inv.Inventory([inv.Network(network, list(stations), start_date=start)]).write(
        path, "STATIONXML"
    )
    return path


def period_measured(period_s):
    return Measurement("sensor", 5.0, roots=PolesZeros(tuple(poles(period_s)), (0j, 0j)))


def proposed(database, channel_id, time, *measurements, quality="good"):
    """The number of a stored synthetic calibration that measured these."""
    record = Blob("synthetic.txt", repr((channel_id, time, measurements)).encode())
    proposal = Proposal(
        ChannelId.parse(channel_id),
        time,
        "step",
        "synthetic",
        quality,
        {"period_s": Quantity(1.0, 0.1, "s")},
        measurements,
        {"output": record},
    )
    return propose(database, [proposal], ENGINEER)[0].id


def contents(database, without=()):
    """Every row of every table."""
    with database.read() as connection:
        return {
            table.name: connection.execute(
                sa.select(*(c for c in table.c if c.name not in without)).order_by(
                    *table.primary_key
                )
            ).all()
            for table in metadata.sorted_tables
        }
