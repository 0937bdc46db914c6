"""`metrology backup`, `restore`, `verify` and `upgrade`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metrology.cli import options, output
from metrology.cli.options import Db, Json, Panel

if TYPE_CHECKING:
    from metrology.services.operations.backups import Copied, Upgraded
    from metrology.services.operations.verifying import Verification


def register(app: typer.Typer) -> None:
    for command in (backup, restore, verify, upgrade):
        app.command(rich_help_panel=Panel.OPERATE)(command)


def backup(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to write.")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing file.")
    ] = False,
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Save everything, raw records included, to one file. The server may go on running."""
    from metrology.services.operations import backups

    with options.database(db) as database:
        output.report(backups.backup(database, path, overwrite), as_json, _show_copied)


def restore(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The backup to read.")],
    db: Db = None,
    as_json: Json = False,
) -> None:
    """Fill a new database, SQLite or PostgreSQL, from a backup."""
    from metrology.services.operations import backups

    with options.database(db) as database:
        output.report(backups.restore(database, path), as_json, _show_copied)


def verify(db: Db = None, as_json: Json = False) -> None:
    """Check the database's invariants and hashes. Exits with 1 if any is broken."""
    from metrology.services.operations import verifying

    with options.database(db) as database:
        output.report(verifying.verify(database), as_json, _show_verified, strict=True)


def upgrade(db: Db = None, as_json: Json = False) -> None:
    """Bring an older database to the present schema. A SQLite file is backed up first."""
    from metrology.services.operations import backups

    with options.database(db) as database:
        output.report(backups.upgrade(database), as_json, _show_upgraded)


def _show_copied(result: "Copied") -> None:
    output.say(
        f"Copied {sum(result.rows.values()):,} rows from {result.source} to {result.target}."
    )


def _show_verified(result: "Verification") -> None:
    passed = len(set(result.checks) - {finding.code for finding in result.findings})
    output.say(f"{passed} of {len(result.checks)} checks pass.")


def _show_upgraded(result: "Upgraded") -> None:
    if result.from_revision == result.revision:
        output.say(f"The schema is already the present one, {result.revision}.")
        return
    saved = f" The old state is in {result.backup}." if result.backup else ""
    output.say(f"Upgraded the schema from {result.from_revision} to {result.revision}.{saved}")
