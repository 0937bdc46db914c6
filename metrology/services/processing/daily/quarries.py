"""A quarry's confirmed share against correlation, and setting its threshold from that."""

from dataclasses import replace
from typing import TYPE_CHECKING

from metrology.core.time import ALWAYS, Span
from metrology.processing.blast.threshold import ShareBin, confirmed_shares, suggested_threshold
from metrology.services.access.audience import Audience
from metrology.services.database import Database, Signature
from metrology.services.processing.daily.reading import ResultQuery, stored_blasts
from metrology.services.processing.daily.setups import load_quarries
from metrology.services.processing.outputs import ProcessorOutput, Table
from metrology.services.processing.templates import TemplateView, list_templates
from metrology.services.views import View
from metrology.store import blasts

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class QuarryShares(View):
    """Of the stored blasts to which an array `listened`. `thresholds` are by template.

    `suggested_threshold` is None unless the share clearly steps up at some correlation.
    """

    quarry: str
    blasts: int
    listened: int
    bins: list[ShareBin]
    thresholds: dict[str, float]
    suggested_threshold: float | None


def quarry_shares(
    database: Database, quarry: str, span: Span = ALWAYS, *, audience: Audience
) -> ProcessorOutput[QuarryShares]:
    found = stored_blasts(database, ResultQuery(quarry, span), audience=audience).view.items
    graded = [(each.correlation, each.infrasound is not None) for each in found if each.listened]
    templates = list_templates(database, audience=audience)
    view = QuarryShares(
        quarry=quarry,
        blasts=len(found),
        listened=len(graded),
        bins=confirmed_shares(graded),
        thresholds={each.name: each.threshold for each in templates if each.quarry == quarry},
        suggested_threshold=suggested_threshold(graded),
    )

    def figure() -> "Figure":
        from metrology.plots.blasts import share_figure

        thresholds = list(view.thresholds.values())
        return share_figure(quarry, view.bins, thresholds, view.suggested_threshold)

    header = ("low", "high", "blasts", "confirmed")
    table = Table(header, [[getattr(each, name) for name in header] for each in view.bins])
    return ProcessorOutput(view, table, figure)


def set_threshold(
    database: Database, quarry: str, threshold: float, signature: Signature
) -> list[TemplateView]:
    """For all the quarry's templates. Each is retired, and stored again with the new threshold."""
    with database.read() as connection:
        load_quarries(connection, [quarry])
    with signature.change(database, "set threshold", quarry) as change:
        for each in blasts.load_templates(change.connection):
            if each.definition.quarry == quarry and each.definition.threshold != threshold:
                definition = replace(each.definition, threshold=threshold)
                blasts.retire_template(change, each.id)
                blasts.add_template(change, definition, each.segments)
        stored = blasts.load_templates(change.connection)
    return [TemplateView.of(each) for each in stored if each.definition.quarry == quarry]
