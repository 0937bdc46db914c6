"""Applying the present rules of composition to everything that is recorded."""

from metrology.core.ids import EVERYTHING, Pattern
from metrology.services.database import Database, Signature
from metrology.services.registry import streams
from metrology.services.registry.consequences import effects_of
from metrology.services.registry.deriving import refresh
from metrology.services.views import ChangeResult


def rederive(
    database: Database, signature: Signature, pattern: Pattern = EVERYTHING
) -> ChangeResult:
    """As a new change, which lists what differs. A channel that cannot be composed stays."""
    database.require_current()
    with signature.change(database, "rederive", str(pattern)) as change:
        ids = {row.epoch.id for row in streams.declared(change.connection, pattern)}
        result = effects_of(change, refresh(change, ids, one_place=False, tolerant=True))
        findings = [item for item in result.findings if item.code != "rederived"]
        return result.model_copy(update={"findings": findings})
