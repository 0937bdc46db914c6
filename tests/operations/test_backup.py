import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

from metrology.core.time import format_time, now
from metrology.services.database import Database
from metrology.services.operations.backups import backup
from metrology.services.operations.verifying import verify
from tests import databases
from tests.registry.building import at, channel, contents, period_measured, proposed, station, write

Z = "XX.ONE..BHZ"


@pytest.fixture
def moments(cli, database, tmp_path):
    """Builds a small history, and gives a time after each step."""
    times = []
    cli("import", write(tmp_path / "a.xml", station("ONE", channel(), channel("BHN"))))
    for step in (
        ("approve", proposed(database, Z, at(2005), period_measured(100))),
        ("swap", "XX.ONE", "--time", "2010-01-01", "--sensor", "SM3", "--serial", "Ж-1"),
        ("amend", Z, "--gain-factor", 1.1, "--reason", "проверка"),
        ("user", "add", "vera", "--no-password"),
    ):
        times.append(format_time(now()))
        cli(*step)
    return [*times, format_time(now())]


def exports(cli, moments, location):
    for time in moments:
        cli("export", "--as-of", time, "-o", "out.xml", "--db", location)
        yield Path("out.xml").read_bytes()


@pytest.mark.sqlite_only
def test_to_postgresql_and_back(cli, database, location, moments, tmp_path):
    with databases.fresh("postgresql", tmp_path) as server:
        cli("backup", "one.backup")
        cli("restore", "one.backup", "--db", server)
        cli("backup", "two.backup", "--db", server)
        cli("restore", "two.backup", "--db", "back.db")
        expected = list(exports(cli, moments, location))
        assert len(set(expected)) == len(moments)
        for place in (server, "back.db"):
            assert list(exports(cli, moments, place)) == expected
            with Database(place) as copy:
                assert contents(copy) == contents(database)
            assert cli("withdraw", 1, "--db", place)["change"]


def test_backups_taken_during_writes_are_consistent(database, moments, tmp_path):
    def keep_writing():
        for day in range(1, 13):
            proposed(database, Z, at(2006, 1, day), period_measured(100 + day))

    writer = threading.Thread(target=keep_writing)
    writer.start()
    for number in range(3):
        counts = backup(database, tmp_path / f"{number}.backup").rows
        assert counts["calibration"] == counts["record"] == counts["measurement"]
        with Database(tmp_path / f"{number}.backup") as copy:
            assert verify(copy).ok
    writer.join()


def test_nothing_is_overwritten(cli, moments, tmp_path):
    cli("backup", "one.backup")
    assert "--overwrite" in cli.refused("backup", "one.backup")
    assert "never overwrites" in cli.refused("restore", "one.backup")
    assert "cannot write" in cli.refused("backup", "absent/one.backup")
    assert "not a database" in cli.refused("restore", "a.xml", "--db", "new.db")
    assert not (tmp_path / "new.db").exists()


DAMAGE = {
    "altered_record": "UPDATE record SET content = x'00'",
    "altered_response": "UPDATE root SET real = 2 * real",
    "dangling_reference": "DELETE FROM instrument",
    "disordered_changes": "UPDATE change SET recorded_at = '1999-01-01 00:00:00' WHERE id = 3",
    "overlapping_epochs": "UPDATE served_epoch SET known_to = NULL WHERE id = 1",
    "undecided_calibration": "UPDATE decision SET known_to = NULL",
    "unreachable_epoch": "DELETE FROM station_epoch",
    "wrongly_derived": "UPDATE correction SET factor = 2 * factor",
}


@pytest.mark.sqlite_only
def test_verify_finds_each_kind_of_damage_and_restore_refuses_it(cli, moments):
    assert cli("verify")["ok"]
    for code, statement in DAMAGE.items():
        cli("backup", "damaged.db", "--overwrite")
        with closing(sqlite3.connect("damaged.db", isolation_level=None)) as connection:
            for [name] in connection.execute(
                "SELECT name FROM sqlite_master WHERE type = 'trigger'"
            ).fetchall():
                connection.execute(f"DROP TRIGGER {name}")
            connection.execute(statement)
        ran = cli.run("verify", "--db", "damaged.db")
        assert (ran.code, f"[{code}]" in ran.err) == (1, True), code
    assert "is damaged" in cli.refused("restore", "damaged.db", "--db", "new.db")
    assert "no database" in cli.refused("log", "--db", "new.db")
