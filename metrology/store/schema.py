"""Which schema a database has, and bringing it to the present one."""

from functools import cache
from pathlib import Path

import sqlalchemy as sa

from metrology.core.errors import StorageError

VERSION_TABLE = "metrology_version"


def _folder(name: str) -> Path:
    """Inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return packed if (packed := package / f"_{name}").is_dir() else package.parent / name


@cache
def revisions() -> tuple[str, ...]:
    """Oldest first. They are read off the file names, which spares importing Alembic."""
    return tuple(sorted(path.name[:4] for path in _folder("migrations").glob("[0-9]*.py")))


def revision_of(connection: sa.Connection, name: str) -> str | None:
    """None for an empty database. A foreign or newer one is refused."""
    tables = sa.inspect(connection).get_table_names()
    if not tables:
        return None
    if VERSION_TABLE not in tables:
        raise StorageError(
            f"{name} belongs to another program (it has the table {tables[0]})",
            "point --db at a metrology database or an empty one",
        )
    found = connection.scalar(sa.select(sa.table(VERSION_TABLE, sa.column("version_num"))))
    require_known(str(found), name)
    return str(found)


def require_known(revision: str, name: str) -> None:
    if revision not in revisions():
        raise StorageError(
            f"{name} has schema {revision}, which is newer than this program's {revisions()[-1]}",
            "install a newer seismic-metrology",
        )


def migrate(connection: sa.Connection, revision: str = "head") -> None:
    """Run the migrations inside the connection's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    for option, name in (("script_location", "alembic"), ("version_locations", "migrations")):
        config.set_main_option(option, str(_folder(name)).replace("%", "%%"))
    config.set_main_option("path_separator", "newline")
    command.upgrade(config, revision)
