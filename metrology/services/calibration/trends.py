"""Each sensor's calibrations over the years."""

from datetime import datetime

from metrology.core.errors import InputError, NotFoundError
from metrology.core.findings import Quality
from metrology.core.ids import EVERYTHING, Pattern
from metrology.core.quantity import Quantity
from metrology.core.seed import component_of
from metrology.inventory.nesting import group_by
from metrology.response.model import Response
from metrology.services.access.audience import Audience
from metrology.services.calibration.reading import STANDING, Status
from metrology.services.database import Database
from metrology.services.views import EquipmentView, View
from metrology.store import calibrations, channels, responses
from metrology.store.calibrations import CalibrationRow

_MOST_LINES = 12


class DriftPoint(View):
    id: int
    time: datetime
    channel: str
    kind: str
    status: Status
    quality: Quality
    period_s: Quantity | None
    damping: Quantity | None
    gain_ratio: Quantity | None
    #: The channel's sensitivity as left; it has an uncertainty where the gain was measured.
    sensitivity: Quantity | None


class DriftLine(View):
    """One component of one sensor, wherever it stood. `channel` is where it was last calibrated."""

    sensor: EquipmentView
    channel: str
    points: list[DriftPoint]


class DriftResult(View):
    instruments: list[DriftLine]


def _component(row: CalibrationRow) -> tuple[str, str]:
    """A sensor with a serial is followed from station to station; one without is its channel's."""
    channel = channels.id_of(row)
    return (
        (row.identity, component_of(channel.channel))
        if row.identity
        else (str(channel), row.sensor_mark)
    )


def drift(
    database: Database,
    pattern: Pattern = EVERYTHING,
    serial: str | None = None,
    *,
    audience: Audience,
) -> DriftResult:
    """The sensors calibrated on these channels. Rejected, withdrawn and bad fits are left out."""
    with database.read() as connection:
        numbers = None if pattern == EVERYTHING else channels.matching(connection, pattern).values()
        wanted = [*STANDING, "proposed"]
        here = calibrations.find(connection, channel_id=numbers, status=wanted)
        if serial is not None:
            here = [row for row in here if (row.serial or "").casefold() == serial.casefold()]
        sensors = {row.instrument_id for row in here if row.instrument_id}
        elsewhere = calibrations.find(connection, instrument_id=sensors, status=wanted)
        components = set(map(_component, here))
        rows = [
            row
            for row in {row.id: row for row in here + elsewhere}.values()
            if _component(row) in components
            and audience.sees(channels.id_of(row))
            and (row.quality != "bad" or row.status in STANDING)
        ]
        as_left = responses.load_responses(connection, {row.as_left_id for row in rows})
    rows.sort(key=lambda row: (row.time, row.id))
    lines = [
        DriftLine(
            sensor=EquipmentView(
                **{name: getattr(own[-1], name) for name in EquipmentView.model_fields}
            ),
            channel=str(channels.id_of(own[-1])),
            points=[_point(row, as_left[row.as_left_id]) for row in own],
        )
        for own in group_by(rows, _component).values()
    ]
    return DriftResult(
        instruments=sorted(lines, key=lambda line: (line.channel, line.points[0].time))
    )


def _point(row: CalibrationRow, as_left: Response | None) -> DriftPoint:
    values = {name: Quantity(**q) for name, q in row.parameters.items() if q["value"] is not None}
    if any(finding["code"] == "damping_kept" for finding in row.findings):
        values.pop("damping", None)
    stated, gain = as_left.sensitivity if as_left else None, values.get("gain_ratio")
    sensitivity = None
    if stated and stated.value:
        spread = (
            abs(stated.value * gain.uncertainty / gain.value) if gain and gain.uncertainty else None
        )
        unit = f"{stated.output_units} per {stated.input_units}"
        sensitivity = Quantity(stated.value, spread, unit, "derived" if gain else "held")
    return DriftPoint(
        **{name: getattr(row, name) for name in ("id", "time", "kind", "status", "quality")},
        channel=str(channels.id_of(row)),
        period_s=values.get("period_s"),
        damping=values.get("damping"),
        gain_ratio=gain,
        sensitivity=sensitivity,
    )


def draw_drift(result: DriftResult, format: str = "png") -> bytes:
    """One sensor in its own units; several, each as the change from its first calibration."""
    from metrology.plots.calibration import HistoryPoint, drift_figure
    from metrology.plots.figure import render

    lines = result.instruments
    if not lines:
        raise NotFoundError("there is no calibration to draw", "choose other channels, or fit one")
    if len(lines) > _MOST_LINES:
        raise InputError(
            f"{len(lines)} sensors are too many for one plot",
            f"choose up to {_MOST_LINES} by channel or serial",
        )

    def readings(line: DriftLine, name: str) -> list[HistoryPoint]:
        known = [(point, q) for point in line.points if (q := getattr(point, name))]
        scale, offset = (100 / known[0][1].value, 100.0) if known and lines[1:] else (1.0, 0.0)
        return [
            HistoryPoint(
                p.time,
                q.value * scale - offset,
                abs((q.uncertainty or 0) * scale),
                p.status != "proposed",
            )
            for p, q in known
        ]

    names = [f"{line.sensor} at {line.channel}" for line in lines]
    rows = [[readings(line, n) for n in ("period_s", "damping", "sensitivity")] for line in lines]
    labels, title = ("Period (s)", "Damping", "Sensitivity"), names[0]
    if lines[1:]:
        labels = ("Period (%)", "Damping (%)", "Sensitivity (%)")
        title = "Change since each sensor's first calibration"
    return render(drift_figure(list(zip(names, rows, strict=True)), labels, title), format)
