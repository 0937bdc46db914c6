"""Which calibrations are those of the sensor that a channel has at a given time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime

from metrology.core.ids import ChannelId
from metrology.core.seed import component_of
from metrology.core.time import Span
from metrology.health.measurement import CalibrationState
from metrology.inventory.epochs import ChannelEpoch
from metrology.services.calibration.reading import AUDIT_KIND, STANDING, Status
from metrology.store.calibrations import CalibrationRow
from metrology.store.channels import id_of

#: The states of a calibration that nobody has turned down.
NOT_REFUSED: tuple[Status, ...] = ("proposed", *STANDING)


def _place(channel: ChannelId) -> tuple[str, ...]:
    """A calibration of BHZ is one of LHZ too."""
    return *channel[:3], channel.channel[1:2], component_of(channel.channel)


def installation(history: Sequence[ChannelEpoch]) -> Span:
    """Since when the sensor of a channel's latest epoch has stood there."""
    ordered = sorted(history, key=lambda epoch: epoch.span.lower)
    sensor, start = ordered[-1].sensor, ordered[-1].span.start
    while ordered and ordered[-1].sensor == sensor:
        start = ordered.pop().span.start
    return Span(start)


class SensorCalibrations:
    """Calibration rows, looked up by sensor. `history` is a channel's epochs, in any order."""

    def __init__(self, rows: Iterable[CalibrationRow]) -> None:
        self._rows: dict[object, list[CalibrationRow]] = defaultdict(list)
        for row in (row for row in rows if row.kind != AUDIT_KIND):
            self._rows[_place(id_of(row))].append(row)
            self._rows[row.identity, component_of(row.channel)].append(row)

    def before(self, history: Sequence[ChannelEpoch], time: datetime) -> list[CalibrationRow]:
        """The calibrations, oldest first, of the last sensor that the channel had before `time`.

        A sensor with a serial brings those made at other stations.
        """
        if not (begun := [epoch for epoch in history if epoch.span.lower < time]):
            return []
        last, since = max(begun, key=lambda epoch: epoch.span.lower), installation(begun).lower
        identity = last.sensor.identity if last.sensor else None
        found = [
            row
            for row in self._rows.get(_place(last.id), ())
            if row.time >= since and row.identity in (None, identity)
        ]
        if identity:
            found += self._rows.get((identity, component_of(last.id.channel)), ())
        unique = {row.id: row for row in found if row.time < time}
        return sorted(unique.values(), key=lambda row: (row.time, row.id))

    def last_standing(
        self, history: Sequence[ChannelEpoch], time: datetime
    ) -> CalibrationRow | None:
        """The sensor's last approved or confirmed calibration, or None."""
        return next((r for r in self.before(history, time)[::-1] if r.status in STANDING), None)

    def state(self, history: Sequence[ChannelEpoch], time: datetime) -> CalibrationState:
        if not (begun := [epoch for epoch in history if epoch.span.lower < time]):
            return CalibrationState()
        installed, standing = installation(begun).start, self.last_standing(history, time)
        last = next(reversed(self.before(history, time)), None)
        faults = [f["message"] for f in last.findings if f["severity"] == "error"] if last else []
        return CalibrationState(
            installed.date() if installed else None,
            standing.time.date() if standing else None,
            last.time.date() if last else None,
            last.quality if last else None,
            " ".join(faults[:2]),
        )
