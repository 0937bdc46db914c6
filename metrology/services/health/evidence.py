"""The figure of a channel's day, with the evidence for one of its findings."""

from datetime import date

import numpy as np

from metrology.core.errors import NotFoundError
from metrology.core.ids import ChannelId, Pattern
from metrology.health.channel_day import ChannelDay
from metrology.health.diagnoses import DIAGNOSES
from metrology.health.measurement import DayMetrics
from metrology.health.outline import Excerpt, row_quantile
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health import selection
from metrology.services.health.reading import load_channel_days
from metrology.store.health import days, queries

_OVERLAID = ("wrong_gain", "reversed_polarity", "clock_offset", "incoherent", "misoriented")
_BY_SPECTRUM = ("wrong_corner", "component_mismatch", "neighbour_mismatch", "dead")


def needs_figure(code: str) -> bool:
    """Whether the record itself shows the fault."""
    is_sensor_fault = DIAGNOSES[code].subject == "sensor" and code != "calibration_distorted"
    return is_sensor_fault or code == "clock_offset"


def day_image(
    database: Database,
    channel: ChannelId,
    day: date,
    code: str | None = None,
    *,
    audience: Audience,
) -> bytes:
    """The day's record, beside the evidence for the finding of `code`, or else its spectrum."""
    from metrology.plots import figure, health

    with database.read() as connection:
        number = selection.number_of(connection, channel, audience)
        if not (found := list(queries.measured(connection, day, day, [number], True))):
            raise NotFoundError(
                f"{channel} was not assessed on {day}", "use `metrology health run`"
            )
        past = days.baselines_before(connection, day, [number])
        [stored] = load_channel_days(connection, day, day, Pattern(*channel), audience, False)
        finding = next((f for f in stored.findings if f.code == code), None)
        # These have been cleared of the channels that the reader may not see.
        named = [finding.evidence.get(key) for key in ("against", "witness")] if finding else []
        names = {name for text in named for name in str(text).split(" and ")}
        numbers = [n for c, n in days.channel_numbers(connection).items() if str(c) in names]
        others = queries.measured(
            connection, day, day, numbers if code in _BY_SPECTRUM else [], False
        )
        compared = [other.measurement for other in others]
    measured = found[0].measurement
    usual = ChannelDay(measured, past[number][1]).usual_db if past else {}
    excerpt = _excerpt(measured, finding.code, names, audience) if finding else None
    shown = health.DayEvidence(
        [span for f in ([finding] if finding else stored.findings) for span in f.spans],
        row_quantile(np.array(list(usual.values())).T) if usual else None,
        excerpt,
        compared,
    )
    return figure.render(health.day_figure(found[0], shown))


def _excerpt(
    measured: DayMetrics, code: str, partners: set[str], audience: Audience
) -> Excerpt | None:
    """`partners` are the other channels that the finding names and the reader may see."""
    if code in _OVERLAID:
        seen = (c for c in measured.comparisons if all(map(audience.sees, c.against)))
        return next((c.excerpt for c in seen if str(c.against[0]) in partners), None)
    if code == "cross_talk" and measured.copy and str(measured.copy.other) in partners:
        return measured.copy.excerpt
    transients = measured.transients
    detection = {
        "clipping": transients.clipping,
        "calibration_signal": transients.calibration,
        "excursion": transients.excursions,
        "glitches": transients.glitches,
    }.get(code)
    return detection.excerpt if detection else None
