"""What a pulse's height is compared with: the earlier calibrations of its channel."""

import math
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from metrology.calibration.rtss import Electronics
from metrology.calibration.sm3os import Tuning
from metrology.core.errors import NotFoundError
from metrology.core.findings import Finding
from metrology.core.ids import Pattern
from metrology.inventory.epochs import ChannelEpoch
from metrology.response.model import Response
from metrology.services.access.audience import INSIDER
from metrology.services.calibration.fit_inputs import response_of
from metrology.services.calibration.options import FitOptions
from metrology.services.calibration.reading import STANDING
from metrology.services.calibration.sensor_history import NOT_REFUSED, SensorCalibrations
from metrology.services.database import Database
from metrology.services.registry.lookup import epoch_at, matching
from metrology.store import calibrations, channels, responses

#: A stored calibration this near a record's start is of that same record.
_SAME_RECORD = timedelta(seconds=1)
_PLATEAU_HZ = 1.0


def _earlier(database: Database, epoch: ChannelEpoch, kind: str, before: datetime) -> list[Any]:
    """The sensor's sound calibrations of this kind on this channel, oldest first."""
    with database.read() as connection:
        numbers = channels.numbers(connection, [epoch.id]).values()
        found = calibrations.find(connection, channel_id=numbers, kind=[kind], status=NOT_REFUSED)
        history = [row.epoch for row in matching(connection, Pattern(*epoch.id))]
    begun = [other for other in history if other.span.lower <= epoch.span.lower]
    own = SensorCalibrations(found).before(begun, max(before, epoch.span.lower + _SAME_RECORD))
    return [row for row in own if row.time < before - _SAME_RECORD and row.quality != "bad"]


def electronics_of(
    database: Database, epoch: ChannelEpoch | None, time: datetime, options: FitOptions
) -> Electronics:
    """The given reference voltage, and the one that the last cycle implied."""
    earlier = _earlier(database, epoch, "rtss", time) if epoch and database.exists else []
    earlier = [row for row in earlier if row.status in STANDING] or earlier[:1]
    known = earlier[-1].parameters if earlier else {}
    last = known.get("reference_voltage_v") or known.get("implied_voltage_v")
    return Electronics(
        options.reference_voltage_v,
        options.reference_voltage_percent / 100,
        last["value"] if last else None,
        options.attenuator_step_db,
        options.supply_voltage_v,
    )


def tuning_of(
    database: Database, epoch: ChannelEpoch | None, time: datetime, options: FitOptions
) -> tuple[Tuning | None, list[Finding]]:
    """The last calibration that was marked as a tuning, or else the sensor's first one here."""
    earlier = _earlier(database, epoch, "sm3os", time) if epoch and database.exists else []
    response = response_of(epoch)
    level = _shake_table_level(database, epoch, earlier[0], time) if epoch and earlier else 1.0
    if options.tuning:
        return (Tuning(None, level=level) if earlier else None), []
    if options.tuned_height_counts:
        return Tuning(options.tuned_height_counts, level=level), []
    if not earlier or epoch is None or response is None:
        message = "no earlier pulse of this sensor is stored, so its sensitivity is not tracked yet"
        remedy = "give --tuned-height; otherwise later pulses are compared with this one"
        return None, [Finding("no_tuning", "info", epoch.label if epoch else "", message, remedy)]
    with database.read() as connection:
        rows = calibrations.find(connection, details=True, id=[row.id for row in earlier])
        marks = [r for r in rows if r.settings.get("tuning") or "tuned_height_counts" in r.settings]
        row = marks[-1] if marks else rows[0]
        then = responses.load_responses(connection, [row.as_found_id])[row.as_found_id] or response
    given = "tuned_height_counts" in row.settings and not row.settings.get("tuning")
    height = row.parameters["tuned_height_counts" if given else "pulse_height_counts"]
    # A new logger changes the height in counts, but not the sensor.
    logger = _levels(response)[1] / _levels(then)[1]
    tuning = Tuning(height["value"] * logger, (height["uncertainty"] or 0.0) * logger, level)
    what = "the last tuning" if marks else "this sensor's first pulse, as no tuning is marked"
    message = f"the height is compared with calibration {row.id}, {what}"
    return tuning, [Finding("tuning_used", "info", epoch.label, message)]


def _levels(response: Response) -> tuple[float, float]:
    """The gains of the sensor and of the rest, on the SM3-OS's plateau."""
    sensor = Response(response.stages[: response.sensor_stage_count]).amplitude(_PLATEAU_HZ)
    return sensor, response.amplitude(_PLATEAU_HZ) / sensor


def _shake_table_level(
    database: Database, epoch: ChannelEpoch, first: Any, time: datetime
) -> float:
    """The sensor's gain before any pulse height moved it, over the gain that is stored now.

    An absolute calibration since then has corrected that gain too.
    """
    with database.read() as connection:
        before = responses.load_responses(connection, [first.as_found_id])[first.as_found_id]
    with suppress(NotFoundError):
        served = epoch_at(database, epoch.id, first.time - _SAME_RECORD, audience=INSIDER)
        before = response_of(served) if served.sensor == epoch.sensor else before
    if before is None or epoch.response is None:
        return 1.0
    corrections = [
        row.parameters["gain_ratio"]["value"]
        for kind in ("reference", "sine")
        for row in _earlier(database, epoch, kind, time)
        if row.status == "approved" and row.time > first.time and "gain_ratio" in row.parameters
    ]
    return float(math.prod(corrections) * _levels(before)[0] / _levels(epoch.response)[0])
