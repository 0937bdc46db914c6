"""Fixtures for every test."""

import json
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

# Tests run side by side, so a numerical library's own threads would only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argon2
import pytest
from hypothesis import settings

from tests import databases
from tests.environment import missing

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A real hash takes a quarter of a second. Programs that the tests start still use the real cost.
argon2.PasswordHasher = partial(argon2.PasswordHasher, time_cost=1, memory_cost=64, parallelism=1)

#: A test is quick if it uses none of these fixtures (every database needs a temporary folder),
#: and lies outside the folders that simulate waveforms.
SLOW_FIXTURES = {"tmp_path", "tmp_path_factory", "browser"}
SLOW_FOLDERS = {"audit", "calibration", "health", "processing"}


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("METROLOGY_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def data():
    """The folder of public records and metadata."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        missing("the public data folder ../shared/data")
    return folder


@pytest.fixture(params=["sqlite", "postgresql"])
def location(request, tmp_path):
    """Where a database can be made. A test that uses it runs on both kinds.

    Mark a test `sqlite_only` if the kind of database cannot matter to it.
    """
    with databases.fresh(request.param, tmp_path) as place:
        yield place


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    def superfluous(item):
        kind = getattr(item, "callspec", None) and item.callspec.params.get("location")
        return kind == "postgresql" and item.get_closest_marker("sqlite_only")

    items[:] = [item for item in items if not superfluous(item)]
    for item in items:
        if (
            SLOW_FIXTURES.isdisjoint(item.fixturenames)
            and item.path.parent.name not in SLOW_FOLDERS
        ):
            item.add_marker("quick")


@pytest.fixture
def database(location):
    from metrology.services.database import open_database

    with open_database(location) as opened:
        yield opened


@dataclass
class Ran:
    code: int
    out: str
    err: str


class CommandLine:
    """Runs `metrology` in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def run(self, *arguments):
        from metrology.cli.main import run

        self._capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            run([str(argument) for argument in arguments])
        return Ran(stopped.value.code or 0, *self._capsys.readouterr())

    def text(self, *arguments):
        """Standard output of a command that must succeed."""
        ran = self.run(*arguments)
        assert ran.code == 0, ran.err
        return ran.out

    def __call__(self, *arguments):
        """The --json output of a command that must succeed."""
        return json.loads(self.text(*arguments, "--json"))

    def refused(self, *arguments):
        """The one line with which a command must refuse."""
        ran = self.run(*arguments)
        assert (ran.code, ran.out) == (1, ""), ran
        assert len(ran.err.splitlines()) == 1, ran.err
        return ran.err


@pytest.fixture
def cli(location, _own_environment, monkeypatch, capsys, tmp_path):
    """The command line, in an empty working folder, with METROLOGY_DB set to `location`."""
    monkeypatch.setenv("METROLOGY_DB", location)
    monkeypatch.chdir(tmp_path)
    return CommandLine(capsys)


@pytest.fixture
def client(database, location):
    """An anonymous HTTP client of the application, without a socket."""
    from fastapi.testclient import TestClient

    from metrology.services.settings import Settings
    from metrology_api.app import create_app

    database.create_if_missing()
    with TestClient(create_app(Settings(db=location))) as opened:
        yield opened


@pytest.fixture
def bearer(database):
    """`bearer("engineer")` gives the headers of a user who has that role, and that name."""
    from metrology.services.access import accounts
    from metrology.services.database import Signature

    def headers(role="engineer", name=None):
        name, signature = name or role, Signature("test")
        database.create_if_missing()
        if name not in [user.name for user in accounts.list_users(database)]:
            accounts.add_user(database, name, role, None, signature)
        return {
            "Authorization": f"Bearer {accounts.create_token(database, name, '', signature).token}"
        }

    return headers
