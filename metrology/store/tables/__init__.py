"""The tables, one file per subject. Only migrations build them; a test keeps the two alike."""

import pkgutil
from importlib import import_module

from metrology.store.tables.columns import metadata

# Backups and migrations rely on `metadata` having every table, whichever was imported first.
for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

__all__ = ["metadata"]
