"""Backup, restore and schema upgrade. A backup is a SQLite file, whatever it was taken from."""

import os
import secrets
from pathlib import Path

from metrology.core.errors import ConflictError, InputError, NotFoundError, StorageError
from metrology.core.time import now
from metrology.services.database import Database
from metrology.services.operations.verifying import verify_connection
from metrology.services.views import View
from metrology.store import schema
from metrology.store.copying import copy_tables, has_rows


class Copied(View):
    source: str
    target: str
    revision: str
    #: The rows of each table.
    rows: dict[str, int]


class Upgraded(View):
    from_revision: str
    revision: str
    #: Where the SQLite file was saved first; None if nothing needed doing, or on PostgreSQL.
    backup: str | None


def backup(database: Database, path: Path, overwrite: bool = False) -> Copied:
    """One consistent state, taken while others go on writing. The file appears only when whole."""
    revision = _revision(database)
    if database.path and path.exists() and path.samefile(database.path):
        raise InputError(f"{path} is the database itself", "name another file")
    if path.exists() and not overwrite:
        raise ConflictError(f"{path} already exists", "name a new file, or use --overwrite")
    partial = path.absolute().with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        # Only its owner may read it, because it holds the password hashes.
        os.close(os.open(partial, os.O_CREAT | os.O_EXCL, 0o600))
        with Database(partial) as copy, database.unchecked(write=False) as source:
            copy.name = str(path)
            with copy.unchecked(write=True) as target:
                schema.migrate(target, revision)
                counts = copy_tables(source, target)
        partial.replace(path)
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {error.strerror}", "choose another place"
        ) from None
    finally:
        for leftover in (partial, Path(f"{partial}-journal")):
            if leftover.exists():
                leftover.unlink()
    return Copied(source=database.name, target=str(path), revision=revision, rows=counts)


def restore(database: Database, path: Path) -> Copied:
    """Into a database that is missing or empty. It is upgraded and verified before it counts."""
    if not path.is_file():
        raise InputError(f"there is no backup at {path}", "check the path")
    with Database(path) as saved:
        revision = _revision(saved)
        if not database.exists:
            database.prepare_empty()
        with saved.unchecked(write=False) as source, database.unchecked(write=True) as target:
            present = schema.revision_of(target, database.name)
            if present and (present > revision or has_rows(target)):
                raise ConflictError(
                    f"{database.name} is in use, and a restore never overwrites",
                    "point --db at a new file or an empty database",
                )
            schema.migrate(target, revision)
            counts = copy_tables(source, target)
            schema.migrate(target)
            if problems := verify_connection(target).findings:
                raise InputError(
                    f"{path} is damaged ({problems[0].message})", "use an earlier backup"
                )
    return Copied(
        source=str(path), target=database.name, revision=schema.revisions()[-1], rows=counts
    )


def upgrade(database: Database) -> Upgraded:
    """All the migrations in one transaction."""
    found, present = _revision(database), schema.revisions()[-1]
    saved = None
    if found != present:
        if database.path:
            name = f"{database.path.name}.schema-{found}.{now():%Y%m%dT%H%M%S}.backup"
            saved = backup(database, database.path.with_name(name)).target
        with database.unchecked(write=True) as connection:
            schema.migrate(connection)
    return Upgraded(from_revision=found, revision=present, backup=saved)


def _revision(database: Database) -> str:
    if (revision := database.revision()) is None:
        raise NotFoundError(f"there is no database at {database.name}", "check the name")
    return revision
