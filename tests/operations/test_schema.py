import gzip
import json
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from metrology.services.database import Database
from metrology.store import schema
from metrology.store.tables import metadata

FIXTURES = Path(__file__).parent / "fixtures"


def make(database, revision=None, *statements):
    database.prepare_empty()
    with database.unchecked(write=True) as connection:
        if revision:
            schema.migrate(connection, revision)
        for statement in statements:
            connection.exec_driver_sql(statement)


def test_the_migrations_build_exactly_the_tables(database):
    database.create_if_missing()
    with database.read() as connection:
        context = MigrationContext.configure(
            connection, opts={"version_table": schema.VERSION_TABLE}
        )
        assert compare_metadata(context, metadata) == []
        assert context.get_current_revision() == schema.revisions()[-1]


def test_an_old_schema_is_upgraded_by_one_command(cli, database):
    make(
        database,
        "0001",
        "INSERT INTO change VALUES (1, '2020-01-01 00:00:00.000000', 'vera', 'import', '', '')",
    )
    assert "metrology upgrade" in cli.refused("log")
    saved = cli("upgrade")["backup"]
    assert [change["author"] for change in cli("log")["items"]] == ["vera"]
    if database.path:
        with Database(saved) as old:
            assert old.revision() == "0001"
    assert cli("upgrade")["backup"] is None


def test_a_newer_schema_is_refused(cli, database):
    make(database, "head", f"UPDATE {schema.VERSION_TABLE} SET version_num = '9999'")
    for command in ("log", "upgrade"):
        assert "install a newer" in cli.refused(command)


def test_a_foreign_database_is_left_alone(cli, database):
    make(database, None, "CREATE TABLE customers (name TEXT)")
    assert "another program" in cli.refused("user", "add", "vera", "--no-password")


def test_no_message_shows_the_password(cli):
    message = cli.refused("log", "--db", "postgresql://vera:hunter2@127.0.0.1:1/metrology")
    assert "vera" in message
    assert "hunter2" not in message


def holds(now, then):
    """Whether an answer still says all that it said. It may have gained keys."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == (pytest.approx(then) if isinstance(then, float) else then)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.db.gz")), ids=lambda path: path.name)
def test_a_released_database_opens_whole(cli, tmp_path, location, path):
    """Each fixture comes with the answers that it gave when it was made. Never edit either."""
    (tmp_path / "old.db").write_bytes(gzip.decompress(path.read_bytes()))
    cli("restore", "old.db")
    cli("upgrade", "--db", "old.db")
    answers = json.loads(path.with_name(path.name.replace(".db.gz", ".json")).read_text())
    for place in (location, "old.db"):
        assert cli("verify", "--db", place)["ok"]
        for item in answers:
            assert holds(cli(*item["command"], "--db", place), item["answer"]), item["command"]
