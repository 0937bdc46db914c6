"""The demo's laboratory: years of pulses, a month with planted faults, and a certificate."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np

from metrology.calibration.simulate import RtssChannel, Sm3osChannel, SyntheticNoise
from metrology.core.blob import Blob
from metrology.core.ids import ChannelId, Pattern
from metrology.core.seed import ORIENTATIONS
from metrology.core.time import Span
from metrology.core.waveform import FloatArray, Segment
from metrology.formats.files import write_file
from metrology.formats.waveforms.records import write_miniseed
from metrology.inventory.epochs import (
    ChannelEpoch,
    Equipment,
    Inventory,
    NetworkEpoch,
    StationEpoch,
)
from metrology.response.instruments import find_instrument
from metrology.response.model import Response
from metrology.response.nominal import digitiser_stage
from metrology.services.access.audience import INSIDER
from metrology.services.calibration import trends
from metrology.services.calibration.calibrating import calibrate
from metrology.services.calibration.certificate import certificate
from metrology.services.calibration.deciding import approve, reject
from metrology.services.calibration.options import CalibrationKind, FitOptions
from metrology.services.calibration.overdue import overdue
from metrology.services.calibration.scanning import scan
from metrology.services.demo.context import Demo
from metrology.services.registry.importing import ImportedFile, import_sources
from metrology.services.settings import Settings

_OPENED = Span(datetime(2015, 1, 1, tzinfo=UTC))
_RATE_HZ = 100.0
_AGEING, _STEADY, _CLIPPED = (ChannelId("XX", f"CAL{n}", "", "EHZ") for n in (1, 2, 3))
_FEEDBACK = ChannelId("XX", "CAL4", "", "HHZ")
_HALF_YEARS = 8
_ONE_APPROVER = Settings(second_approver=False)


def synthetic_network(sensors: Sequence[tuple[ChannelId, str, float]]) -> Inventory:
    """Channels by id, sensor model (SM3, SM3vch or SM3-OS) and rate, with nominal responses."""
    inventory = Inventory([NetworkEpoch("XX", _OPENED, "Synthetic demonstration network")])
    codes = list(dict.fromkeys(channel.station for channel, *_ in sensors))
    places = {
        code: (54.0 + 0.6 * (k % 4), 159.2 + 0.4 * (k % 7), 800.0) for k, code in enumerate(codes)
    }
    for code, place in places.items():
        inventory.stations.append(
            StationEpoch("XX", code, _OPENED, *place, f"Synthetic site {code}")
        )
    for channel, model, rate_hz in sensors:
        sensor, telemetry = find_instrument(model), find_instrument("RTSS")
        assert sensor and telemetry
        logger = telemetry.stages(None, rate_hz)
        if model == "SM3-OS":
            logger = (digitiser_stage(4e5, rate_hz, 1.0),)
        inventory.channels.append(
            ChannelEpoch(
                channel,
                _OPENED,
                *places[channel.station],
                0.0,
                *ORIENTATIONS.get(channel.channel[-1], ORIENTATIONS["Z"]),
                rate_hz,
                Equipment(model=model, serial=f"SYN-{channel.station}-{channel.channel}"),
                response=Response().rebuilt(sensor.stages() + logger),
            )
        )
    return inventory


def as_miniseed(channel: ChannelId, start: datetime, rate_hz: float, samples: FloatArray) -> bytes:
    return write_miniseed([Segment(channel, start, rate_hz, samples.astype(np.int32))])


def whole_cycle(
    channel: RtssChannel, rng: np.random.Generator, noise: SyntheticNoise
) -> FloatArray:
    """One record of 70 s: the voltage pulse after about 12 s, and the current pulse 30 s later."""
    voltage, current = channel.pulses(np.add([12, 42], rng.uniform(0, 1, 2)).tolist(), 70.0)
    return noise.added_to(voltage + current, channel.rate_hz, rng)


def play(demo: Demo) -> None:
    sensors = [(channel, "SM3", _RATE_HZ) for channel in (_AGEING, _STEADY, _CLIPPED)]
    network = synthetic_network([*sensors, (_FEEDBACK, "SM3-OS", _RATE_HZ)])
    import_sources(demo.database, [ImportedFile("synthetic laboratory", network)], demo.signature)
    rng = np.random.default_rng(4)
    last = _years(demo, rng)
    _month(demo, rng)
    page = demo.folder / f"certificate-{last}.html"
    write_file(page, certificate(demo.database, last, audience=INSIDER).encode())
    late = overdue(demo.database, Pattern("XX", "CAL*"), audience=INSIDER).channels
    demo.say(f"Overdue for calibration: {', '.join(item.channel for item in late)}.")
    demo.say(f"A certificate is in {page}.")


def _aged(half_years: int) -> RtssChannel:
    """A spring that softens by half a percent, and damping that rises, every half year."""
    return RtssChannel(1.2 * 1.005**half_years, 0.5 + 0.004 * half_years)


def _at(day: date) -> datetime:
    return datetime.combine(day, time(3), UTC)


def _years(demo: Demo, rng: np.random.Generator) -> int:
    """Approve a history of pulses, and return the number of the last."""

    def fitted(kind: CalibrationKind, channel: ChannelId, age: int, samples: FloatArray) -> int:
        start = _at(demo.day - timedelta(days=182 * age))
        blob = Blob(
            f"synthetic-{channel}-{start:%Y-%m-%d}.mseed",
            as_miniseed(channel, start, _RATE_HZ, samples),
        )
        options = FitOptions.of({"tuning": kind == "sm3os"})
        number = calibrate(demo.database, kind, {"output": blob}, options, demo.signature).view.id
        assert number is not None
        approve(demo.database, [number], demo.signature, _ONE_APPROVER)
        return number

    fitted("sm3os", _FEEDBACK, 2, Sm3osChannel().step(rng, SyntheticNoise()))
    numbers = [
        fitted("rtss", _AGEING, _HALF_YEARS - k, whole_cycle(_aged(k), rng, SyntheticNoise()))
        for k in range(_HALF_YEARS)
    ]
    points = trends.drift(demo.database, Pattern(*_AGEING), audience=INSIDER).instruments[0].points
    demo.say(
        f"Approved {len(points)} synthetic RTSS cycles of {_AGEING}: in four years its period went "
        f"from {points[0].period_s} to {points[-1].period_s} (true: {_aged(0).period_s:.4f} and "
        f"{_aged(_HALF_YEARS - 1).period_s:.4f} s)."
    )
    return numbers[-1]


def _month(demo: Demo, rng: np.random.Generator) -> None:
    """Planted: a jump in period, a clipped pulse, and a sensitivity 7 % up. CAL2 is sound."""
    day = demo.day - timedelta(days=2)
    records = {
        _AGEING: whole_cycle(replace(_aged(_HALF_YEARS), period_s=1.31), rng, SyntheticNoise()),
        _STEADY: whole_cycle(RtssChannel(), rng, SyntheticNoise()),
        _CLIPPED: np.clip(whole_cycle(RtssChannel(), rng, SyntheticNoise()), -12_000, 12_000),
        _FEEDBACK: 1.07 * Sm3osChannel().step(rng, SyntheticNoise()),
    }
    folder = Path(demo.folder, "synthetic-pulses")
    folder.mkdir(exist_ok=True)
    for channel, samples in records.items():
        write_file(folder / f"{channel}.mseed", as_miniseed(channel, _at(day), _RATE_HZ, samples))
    result = scan(demo.database, str(folder), day, day, demo.signature, Pattern("XX", "CAL*"))
    for item in result.calibrations:
        assert item.id is not None
        outcome = "waits for approval"
        if item.verdict == "in_tolerance":
            approve(demo.database, [item.id], demo.signature, _ONE_APPROVER, confirm=True)
            outcome = "confirmed"
        elif item.verdict == "distorted":
            reject(demo.database, [item.id], demo.signature)
            outcome = "rejected"
        why = f" ({item.reason.split(';')[0]})" if item.reason else ""
        demo.say(f"Scan: {item.channel} is {item.verdict.replace('_', ' ')}{why}; {outcome}.")
