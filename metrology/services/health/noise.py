"""Noise distributions, trends and figures, all from stored results."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from metrology.core.errors import InputError, NotFoundError
from metrology.core.ids import ChannelId
from metrology.health.kinds import SensorKind
from metrology.health.measurement import DayResult, NoiseLevels
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health import selection
from metrology.services.views import View
from metrology.store.health import days, queries

_YEAR_DAYS = 365
_TREND_PERIODS_S = (0.2, 1.0, 6.0, 20.0, 100.0)


class NoiseView(View):
    """Levels are in dB re 1 `unit`²/Hz. Days in another unit or rate than the last are left out."""

    id: str
    kind: SensorKind
    first_day: date
    last_day: date
    unit: str
    days_left_out: int


class NoisePdf(NoiseView):
    """`percent` has a row for each of `level_db`, the middles of 1 dB bins, by `period_s`."""

    hours: int
    period_s: list[float]
    level_db: list[float]
    percent: list[list[float]]
    low_db: list[float]
    median_db: list[float]
    high_db: list[float]


class NoiseTrend(NoiseView):
    """`median_db` has a row for each of `period_s`, by `days`."""

    days: list[date]
    period_s: list[float]
    median_db: list[list[float]]


def _spectra(
    database: Database,
    channel: ChannelId,
    span: tuple[date | None, date | None],
    audience: Audience,
    hourly: bool,
) -> tuple[NoiseView, list[tuple[DayResult, NoiseLevels]]]:
    with database.read() as connection:
        number = selection.number_of(connection, channel, audience)
        first, last = span
        if last is None and (latest := days.baselines_before(connection, date.max, [number])):
            last = max(latest[number][0], first or date.min)
        first, last = selection.period(connection, first, last, _YEAR_DAYS)
        stored = queries.measured(connection, first, last, [number], hourly)
        found = [(item, noise) for item in stored if (noise := item.measurement.noise)]
    if not found:
        raise NotFoundError(f"{channel} has no spectra from {first} to {last}", "try other days")
    # A day whose response is missing must not hide a year of corrected ones.
    newest, model = max(found, key=lambda pair: (pair[1].unit != "count", pair[0].measurement.day))
    alike = [p for p in found if (p[1].unit, p[1].period_s) == (model.unit, model.period_s)]
    head = NoiseView(
        id=str(channel),
        kind=newest.measurement.kind,
        first_day=alike[0][0].measurement.day,
        last_day=alike[-1][0].measurement.day,
        unit=model.unit,
        days_left_out=len(found) - len(alike),
    )
    return head, alike


def noise_pdf(
    database: Database,
    channel: ChannelId,
    first: date | None = None,
    last: date | None = None,
    *,
    audience: Audience,
) -> NoisePdf:
    """By default over the channel's last year. `low_db` and `high_db` are the 10 and 90 % lines."""
    head, found = _spectra(database, channel, (first, last), audience, hourly=True)
    levels = np.concatenate([m.hourly_db for m, _ in found if m.hourly_db is not None]).astype(int)
    lowest, size = int(levels.min()), int(np.ptp(levels)) + 1
    counts = np.array([np.bincount(column - lowest, minlength=size) for column in levels.T])
    below = np.hstack([np.zeros((len(counts), 1)), counts.cumsum(axis=1)]) / len(levels)
    edges = lowest + np.arange(size + 1)
    low, median, high = np.array([np.interp([0.1, 0.5, 0.9], row, edges) for row in below]).T.round(
        1
    )
    return NoisePdf(
        **dict(head),
        hours=len(levels),
        period_s=list(found[0][1].period_s),
        level_db=(edges[:-1] + 0.5).tolist(),
        percent=(100 * counts.T / len(levels)).round(3).tolist(),
        low_db=low.tolist(),
        median_db=median.tolist(),
        high_db=high.tolist(),
    )


def noise_trend(
    database: Database,
    channel: ChannelId,
    first: date | None = None,
    last: date | None = None,
    period_s: Sequence[float] = (),
    *,
    audience: Audience,
) -> NoiseTrend:
    """The daily median at the bins nearest `period_s`; by default over the channel's last year."""
    head, found = _spectra(database, channel, (first, last), audience, hourly=False)
    known = np.array(found[0][1].period_s)
    for period in period_s:
        if not known[0] <= period <= known[-1]:
            raise InputError(
                f"{channel} has no level at {period:g} s",
                f"ask for {known[0]:g} to {known[-1]:g} s",
            )
    usual = [p for p in _TREND_PERIODS_S if 2 * known[0] <= p <= known[-1]] or [np.median(known)]
    bins = sorted({int(np.argmin(np.abs(np.log(known / period)))) for period in period_s or usual})
    return NoiseTrend(
        **dict(head),
        days=[item.measurement.day for item, _ in found],
        period_s=known[bins].tolist(),
        median_db=[[noise.median_db[index] for _, noise in found] for index in bins],
    )


def pdf_image(pdf: NoisePdf, file_name: str = "plot.png") -> bytes:
    from metrology.plots import figure, health

    title = f"{pdf.id}, {pdf.first_day} to {pdf.last_day}, {pdf.hours:,} hourly spectra"
    curves = pdf.period_s, pdf.level_db, np.array(pdf.percent), pdf.median_db
    drawn = health.pdf_figure(title, *curves, pdf.unit, pdf.kind != "pressure")
    return figure.render(drawn, figure.image_format(file_name))


def trend_image(trend: NoiseTrend, file_name: str = "plot.png") -> bytes:
    from metrology.plots import figure, health

    lines = {float(f"{p:.3g}"): row for p, row in zip(trend.period_s, trend.median_db, strict=True)}
    drawn = health.trend_figure(trend.id, trend.days, lines, trend.unit)
    return figure.render(drawn, figure.image_format(file_name))
