"""Opening the database, and signing changes to it."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from metrology.services.settings import load_settings
from metrology.store.changes import Change, changing
from metrology.store.database import Database

__all__ = ["Database", "Signature", "open_database"]


def open_database(location: str | Path | None = None) -> Database:
    """The named database, or the configured one."""
    return Database(location or load_settings().db)


@dataclass(frozen=True)
class Signature:
    """Who makes a change, and why."""

    author: str
    reason: str = ""

    def change(
        self, database: Database, action: str, subject: str, dry_run: bool = False
    ) -> AbstractContextManager[Change]:
        return changing(database, self.author, self.reason, action, subject, dry_run)
