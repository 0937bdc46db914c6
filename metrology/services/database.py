"""Opening the database, and signing changes to it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from metrology.services.settings import load_settings
from metrology.store.changes import Change, changing
from metrology.store.database import Database

__all__ = ["Database", "Signature", "open_database"]


def open_database(location: str | Path | None = None) -> Database:
    """The named database, or the configured one."""
    return Database(location or load_settings().db)


@dataclass(frozen=True)
class Signature:
    """Who makes a change, and why. With `dry_run` it is only tried, and nothing is written."""

    author: str
    reason: str = ""
    dry_run: bool = False

    @contextmanager
    def change(self, database: Database, action: str, subject: str) -> Iterator[Change]:
        with ExitStack() as stack:
            if self.dry_run and not database.exists:
                # A dry run must not create the database, so it tries an empty one of its own.
                folder = stack.enter_context(TemporaryDirectory())
                database = stack.enter_context(Database(Path(folder) / "empty.db"))
            yield stack.enter_context(
                changing(database, self.author, self.reason, action, subject, self.dry_run)
            )
