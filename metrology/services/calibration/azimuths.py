"""Serving the azimuth that a comparison has measured, as a correction of the channel."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

from metrology.calibration.thresholds import LIMITS
from metrology.core.errors import ConflictError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.services.calibration.reading import AUDIT_KIND
from metrology.services.registry.amending import AmendmentRequest, record_amendment
from metrology.services.registry.lookup import matching, stored_at
from metrology.store import channels
from metrology.store.calibrations import CalibrationRow
from metrology.store.changes import Change

#: The azimuth of a component that is steeper than this means little.
_STEEPEST_DEG = 60.0


def _measured_deg(row: CalibrationRow) -> float | None:
    azimuth, dip = row.parameters.get("azimuth_deg"), row.parameters.get("dip_deg")
    if azimuth is None or (dip and abs(dip["value"]) > _STEEPEST_DEG):
        return None
    return round(float(azimuth["value"]), 2) % 360


def record_azimuths(
    change: Change, rows: Sequence[CalibrationRow], valid_from: datetime | None
) -> tuple[set[ChannelId], list[Finding]]:
    """Correct each channel from its calibration's time until its sensor is changed or turned."""
    measured = {row.id: deg for row in rows if (deg := _measured_deg(row)) is not None}
    if not measured:
        raise ConflictError(
            "none of these calibrations has measured the azimuth of a horizontal",
            "approve without --azimuth, or compare with two horizontals of a reference",
        )
    touched: set[ChannelId] = set()
    findings: list[Finding] = []
    for row in (row for row in rows if row.id in measured):
        spread = row.parameters["azimuth_deg"]["uncertainty"] or 0.0
        # An audit is coarser, but proposes only a turn of three times its uncertainty.
        if spread > LIMITS.max_turn_deg and row.kind != AUDIT_KIND:
            raise ConflictError(
                f"the azimuth of calibration {row.id} is uncertain by {spread:.1f}°",
                "approve without --azimuth",
            )
        for channel in _at_every_rate(change, channels.id_of(row), row.time):
            span = Span(valid_from or row.time, _standing_until(change, channel, row.time))
            if span.is_empty:
                raise ConflictError(
                    f"the sensor of calibration {row.id} was changed or turned before that time",
                    "give an earlier --valid-from",
                )
            request = AmendmentRequest(Pattern(*channel), span, {"azimuth_deg": measured[row.id]})
            ids, notes = record_amendment(change, request)
            touched, findings = touched | ids, findings + notes
    return touched, findings


def _at_every_rate(change: Change, channel: ChannelId, time: datetime) -> list[ChannelId]:
    """The channel, and the others that the same component of the same named sensor feeds."""
    sensor = stored_at(change.connection, channel, time).epoch.sensor
    fellows = matching(change.connection, Pattern(*channel[:3], f"?{channel.channel[1:]}"))
    same = [
        r.epoch.id for r in fellows if r.span.contains(time) and sensor and r.epoch.sensor == sensor
    ]
    return list(dict.fromkeys([channel, *same]))


def _standing_until(change: Change, channel: ChannelId, time: datetime) -> datetime | None:
    epoch = stored_at(change.connection, channel, time).epoch
    end, later = epoch.span.end, matching(change.connection, Pattern(*channel))
    for other in sorted((row.epoch for row in later), key=lambda other: other.span.lower):
        unmoved = (other.sensor, other.azimuth_deg) == (epoch.sensor, epoch.azimuth_deg)
        if end is not None and other.span.start == end and unmoved:
            end = other.span.end
    return end


def azimuths_kept(change: Change, withdrawn: Sequence[CalibrationRow]) -> Iterator[Finding]:
    """A correction is a fact of its own, which withdrawing a calibration leaves in force."""
    for row in withdrawn:
        channel, measured_deg = channels.id_of(row), _measured_deg(row)
        if measured_deg is None:
            continue
        epochs = (other.epoch for other in matching(change.connection, Pattern(*channel)))
        if any(math.isclose(e.azimuth_deg or 0.0, measured_deg) and measured_deg for e in epochs):
            message = f"the azimuth of calibration {row.id}, {measured_deg:g}°, is still served"
            remedy = "correct it with `metrology amend --azimuth`"
            yield Finding("still_in_force", "warning", str(channel), message, remedy)
