"""Grading a quarry's stored blasts against the arrays' stored families."""

from dataclasses import replace
from datetime import date, timedelta

from sqlalchemy import Connection

from metrology.core.time import Span
from metrology.processing.blast.association import Blast, SoundSearch, associate
from metrology.processing.blast.scan import Detection
from metrology.services.processing.blast_results import BlastView
from metrology.services.processing.blast_scan import sound_search
from metrology.services.processing.daily.setups import QuarrySetup
from metrology.services.processing.pmcc import FamilyView, PmccResult
from metrology.services.processing.templates import TemplateView
from metrology.store import processing
from metrology.store.processing import StoredRun

#: Sound from a blast before midnight is sought this far into the next day: some 1500 km.
_NEXT_DAY = timedelta(hours=2)


def grade_day(connection: Connection, day: date) -> None:
    """Grade the day's quarries, unless the arrays' days are those that they were graded with."""
    arrays = processing.load_runs(connection, "array", None, day, day + timedelta(days=1))
    for run in processing.load_runs(connection, "quarry", None, day, day):
        setup = QuarrySetup(**{k: v for k, v in run.settings.items() if k != "templates"})
        listening = [
            each
            for each in arrays
            if (each.name in setup.arrays)
            or (not setup.arrays and each.summary["array"]["medium"] == "infrasound")
        ]
        searched = [[each.name, str(each.day), each.made_at.isoformat()] for each in listening]
        if searched == run.summary.get("searched", []):
            continue
        views = [BlastView(**each) for _, each in processing.load_results(connection, [run])[0]]
        searches = [
            search
            for name in dict.fromkeys(each.name for each in listening)
            if (search := _search(connection, [a for a in listening if a.name == name], day))
        ]
        graded = associate([_blast(view, run) for view in views], searches, setup.limits)
        results = [
            (view.origin_time, view.graded(blast).model_dump(mode="json"))
            for view, blast in zip(views, graded, strict=True)
        ]
        processing.remove_runs(connection, [run])
        summary = run.summary | {"searched": searched}
        processing.add_run(connection, replace(run, summary=summary), results)


def _search(connection: Connection, runs: list[StoredRun], day: date) -> SoundSearch | None:
    """One array's day, and the start of its next."""
    wanted = Span(Span.of_day(day).lower, Span.of_day(day).upper + _NEXT_DAY)
    results = [PmccResult(**run.summary, families=[]) for run in runs]
    searched = [
        part
        for run, result in zip(runs, results, strict=True)
        for span in result.searched
        if (own := span.intersection(Span.of_day(run.day))) and (part := own.intersection(wanted))
    ]
    if not searched:
        return None
    found, _ = processing.load_results(connection, runs, Span(None, searched[-1].upper))
    families = (FamilyView(**each) for _, each in found)
    return sound_search(results[0].array.centre, searched, families)


def _blast(view: BlastView, run: StoredRun) -> Blast:
    template = TemplateView(**{t["name"]: t for t in run.settings["templates"]}[view.template])
    time = view.origin_time + timedelta(seconds=template.travel_time_s)
    return Blast(
        (Detection(template.definition, time, view.correlation, view.significance, 1, ()),)
    )
