"""Importing files, after a preview of what they would change."""

import hashlib
from dataclasses import replace
from typing import get_args

from fastapi import APIRouter, Response

from metrology.core.limits import MEBIBYTE
from metrology.inventory.checks import worst_first
from metrology.services.registry.importing import (
    Hints,
    ImportResult,
    OnOverlap,
    import_sources,
    read_files,
)
from metrology.services.registry.locations import OpenFile
from metrology_api.pages.screens import Editing, Screen, Submitted
from metrology_api.transfer import upload_name

router = APIRouter()

_OPTIONS = ("on_overlap", "channel", "encoding", "map", "set")


@router.get("/import")
def import_form(screen: Editing) -> Response:
    return screen.render("forms/import", preview=None)


@router.post("/import")
def import_files(screen: Submitted) -> Response:
    """It imports only the very files and options that were previewed; others get a new preview."""
    form = screen.form
    with form.attempt():
        fingerprint = _fingerprint(screen)
        if form.typed("previewed") != fingerprint:
            preview = _run(screen, dry_run=True)
            return screen.render(
                "forms/import",
                preview=preview,
                findings=worst_first(preview.findings),
                fingerprint=fingerprint,
            )
        result = _run(screen, dry_run=False)
        counts = f"{result.added} added, {result.changed} changed, {result.unchanged} unchanged"
        return screen.done("/stations", f"Imported. Channel epochs: {counts}.")
    return import_form(screen)


def _run(screen: Screen, dry_run: bool) -> ImportResult:
    form = screen.form
    if not (uploads := form.uploads("files")):
        form.mistakes["files"] = "choose at least one file"
    on_overlap = form.choice("on_overlap", get_args(OnOverlap))
    form.check()
    hints = Hints.parse(
        form.text("channel"), form.text("encoding"), form.lines("map"), form.lines("set")
    )
    sources = read_files((OpenFile(item.file, upload_name(item)) for item in uploads), hints)
    return import_sources(
        screen.database, sources, replace(screen.signature, dry_run=dry_run), on_overlap
    )


def _fingerprint(screen: Screen) -> str:
    digest = hashlib.sha256(ascii([screen.form.text(name) for name in _OPTIONS]).encode())
    for upload in screen.form.uploads("files"):
        digest.update(f"{upload.size}:".encode())
        while piece := upload.file.read(MEBIBYTE):
            digest.update(piece)
        upload.file.seek(0)
    return digest.hexdigest()
