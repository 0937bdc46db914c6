"""The daily report as a file: a self-contained page, a table, or plain text."""

import base64
from collections.abc import Iterator
from importlib.resources import files

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import ChannelId
from metrology.core.version import __version__
from metrology.formats.tables.sheets import Value, write_csv, write_xlsx
from metrology.health.diagnoses import DIAGNOSES
from metrology.inventory.nesting import group_by
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.health.evidence import day_image, needs_figure
from metrology.services.health.groups import IncidentGroup, clock_times, group_key
from metrology.services.health.incidents import Incident
from metrology.services.health.reading import ChannelDayView
from metrology.services.health.report import DailyReport
from metrology.store.health import days

MEDIA_TYPES = {
    "html": "text/html",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "json": "application/json",
}
#: Enough for a bad morning; more would make the page slow to write and too large to mail.
_MOST_FIGURES = 24
_HEADER = (
    *("day", "channel", "verdict", "good_for_arrival_times", "good_for_amplitudes"),
    *("availability_percent", "gaps", "stale", "status", "first_day", "acknowledged"),
    *("code", "severity", "message", "cause", "remedy", "evidence", "spans"),
)


def report_file(
    database: Database, report: DailyReport, format: str, *, audience: Audience
) -> Blob:
    name = f"health-{report.day}"
    if format == "html":
        content = _page(database, report, audience).encode()
    elif format == "json":
        content = report.model_dump_json(indent=2).encode()
    elif format == "csv":
        content = write_csv(_HEADER, _rows(report))
    elif format == "xlsx":
        content = write_xlsx(_HEADER, _rows(report), name)
    else:
        raise InputError(
            f"the report cannot be written as {format!r}", f"use {', '.join(MEDIA_TYPES)}"
        )
    return Blob(f"{name}.{format}", content)


def _sections(report: DailyReport) -> dict[str, list[Incident]]:
    return {"new": report.new, "continuing": report.continuing, "cleared": report.cleared}


def _rows(report: DailyReport) -> Iterator[list[Value]]:
    """A row for each incident, in the report's order, and then one for each other channel."""

    def head(channel: ChannelDayView) -> list[Value]:
        times, amplitudes = (
            _word(channel.good_for_arrival_times),
            _word(channel.good_for_amplitudes),
        )
        numbers = channel.availability_percent, channel.gaps, _word(channel.stale)
        return [str(channel.day), channel.id, channel.verdict, times, amplitudes, *numbers]

    channels = {channel.id: channel for channel in report.channels}
    listed = set()
    for status, incidents in _sections(report).items():
        for incident in incidents:
            listed.add(incident.channel)
            found = incident.finding
            evidence = "; ".join(f"{name}={value}" for name, value in found.evidence.items())
            state = status, str(incident.first_day), _word(incident.acknowledged)
            told = found.code, found.severity, found.message, found.cause, found.remedy, evidence
            yield [
                *head(channels[incident.channel]),
                *state,
                *told,
                "; ".join(map(str, found.spans)),
            ]
    for channel in report.channels:
        if channel.id not in listed:
            yield [*head(channel), *[None] * 10]


def _word(flag: bool) -> str:
    return "yes" if flag else "no"


def _advice(groups: list[IncidentGroup]) -> dict[tuple[str, str, str], None]:
    """Each title, cause and remedy once, for what is new; the rest has been read before."""
    return dict.fromkeys((g.title, g.cause, g.remedy) for g in groups if g.status == "new")


def _cleared(report: DailyReport) -> dict[str, str]:
    """The stations at which each fault has ended, or the channels if others there still have it."""
    lasting = {group.key for group in report.groups}
    return {
        title: ", ".join(g.label if g.key in lasting else g.station or g.label for g in groups)
        for title, groups in group_by(report.cleared_groups, lambda group: group.title).items()
    }


def report_text(report: DailyReport) -> str:
    """One line for each station and cause."""
    lines = [f"Health of {report.day}: {report.headline}."]
    for heading, groups in report.sections.items():
        lines += ["", heading]
        for group in groups:
            age = "new" if group.status == "new" else f"since {group.first_day}"
            when = f", {group.when}" if group.spans else ""
            # That there is nothing needs no more words.
            silent = group.code == "no_data" and group.station
            told = "Nothing arrived." if silent else group.message
            lines.append(f"  {group.label} [{group.code}] {age}{when}: {told}")
        if heading != "Acknowledged":
            lines += [f"    {title}: {cause} {remedy}" for title, cause, remedy in _advice(groups)]
    if cleared := _cleared(report):
        lines += ["", "Cleared", *(f"  {title}: {stations}" for title, stations in cleared.items())]
    if stale := sum(channel.stale for channel in report.channels):
        lines += ["", f"Metadata has changed for {stale} channels; use `health run --stale`."]
    return "\n".join(lines)


def _page(database: Database, report: DailyReport, audience: Audience) -> str:
    import jinja2

    template = jinja2.Template(
        files(__package__).joinpath("report.html").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pictured = [g for g in report.groups if needs_figure(g.code) and not g.acknowledged]
    figures = {
        group.key: _embedded(
            day_image(
                database, ChannelId.parse(group.channel), report.day, group.code, audience=audience
            )
        )
        for group in pictured[:_MOST_FIGURES]
    }
    notes = {
        key: {note: None for incident in own for note in incident.notes if note.text}
        for key, own in group_by([*report.new, *report.continuing], group_key).items()
    }
    page: str = template.render(
        report=report,
        sections=report.sections,
        advice=_advice,
        cleared=_cleared(report),
        notes=notes,
        figures=figures,
        clock_times=clock_times,
        overviews=_overviews(database, report),
        titles={code: known.title for code, known in DIAGNOSES.items()},
        version=__version__,
    )
    return page


def _overviews(database: Database, report: DailyReport) -> dict[str, str]:
    from metrology.plots import figure, health

    with database.read() as connection:
        measured = {
            str(c): item for c, item in days.load_measurements(connection, report.day).items()
        }
    found = {}
    titles = {"m/s**2": "Ground motion", "pa": "Infrasound", "count": "Without a response"}
    for unit, title in titles.items():
        spectra = [
            (item.noise, channel.verdict)
            for channel in report.channels
            if (item := measured.get(channel.id)) and item.noise and item.noise.unit == unit
            if item.kind != "pressure"
        ]
        if spectra:
            found[title] = _embedded(figure.render(health.network_figure(spectra)))
    return found


def _embedded(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
