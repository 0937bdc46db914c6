"""The channels whose calibration is overdue."""

from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from metrology.core.ids import EVERYTHING, Pattern
from metrology.core.time import now
from metrology.health.overdue import lateness
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import Audience
from metrology.services.calibration.reading import STANDING
from metrology.services.calibration.sensor_history import SensorCalibrations
from metrology.services.database import Database
from metrology.services.health.policy import kind_and_limits, load_policy
from metrology.services.registry.lookup import matching
from metrology.services.views import EquipmentView, View
from metrology.store import calibrations, channels, epochs


class Overdue(View):
    channel: str
    sensor: EquipmentView
    #: The last approved or confirmed calibration of this sensor; None if it has had none.
    last_id: int | None
    last_time: datetime | None
    interval_days: int
    #: None where neither a calibration nor the installation has a date.
    days_overdue: int | None


class OverdueResult(View):
    time: datetime
    checked: int
    channels: list[Overdue]
    #: Channels that were never calibrated, and of which the limits require no calibration.
    not_required: list[str]


def overdue(
    database: Database,
    pattern: Pattern = EVERYTHING,
    time: datetime | None = None,
    days: int | None = None,
    limits_file: Path | None = None,
    *,
    audience: Audience,
) -> OverdueResult:
    """Seismic and pressure channels operating at `time`, the longest overdue first.

    `days` requires a calibration of every channel at that interval, whatever the limits say.
    """
    time, policy = time or now(), load_policy(limits_file)
    # The stages only tell one kind of seismometer from another, and are slow to load.
    by_kind = any(override.only for override in policy.overrides)
    with database.read() as connection:
        history = [row for row in matching(connection, pattern) if audience.sees(row.codes)]
        current = [row for row in history if row.span.contains(time)]
        operating = epochs.with_responses(connection, current, with_stages=by_kind)
        standing = calibrations.find(connection, status=STANDING)
    done = SensorCalibrations(row for row in standing if audience.sees(channels.id_of(row)))
    earlier = group_by((row.epoch for row in history), lambda epoch: epoch.id)
    until = time + timedelta(microseconds=1)
    late, not_required, checked = [], [], 0
    for epoch in (row.epoch for row in operating):
        kind, limits = kind_and_limits(epoch, policy)
        if kind == "auxiliary" or policy.ignores(epoch.id):
            continue
        checked += 1
        if days:
            limits = replace(limits, calibration_interval_days=days, calibration_required=True)
        last = done.last_standing(earlier[epoch.id], until)
        if found := lateness(done.state(earlier[epoch.id], until), limits, time.date()):
            late.append(
                Overdue(
                    channel=epoch.label,
                    sensor=EquipmentView.of(epoch.sensor),
                    last_id=last.id if last else None,
                    last_time=last.time if last else None,
                    interval_days=found.interval_days,
                    days_overdue=found.days_overdue,
                )
            )
        elif last is None and not limits.calibration_required:
            not_required.append(epoch.label)
    late.sort(
        key=lambda item: (item.days_overdue is not None, -(item.days_overdue or 0), item.channel)
    )
    return OverdueResult(time=time, checked=checked, channels=late, not_required=not_required)
