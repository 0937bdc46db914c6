import os
import resource
import shutil
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
import sqlalchemy as sa

from metrology.core.errors import ConflictError, StorageError
from metrology.services.database import Database
from metrology.services.operations.verifying import verify
from metrology.services.registry.importing import import_sources, read_location
from metrology.store.tables import registry, responses
from tests import databases
from tests.environment import missing
from tests.operations.faults import kill_trials, network, prepare, race
from tests.registry.building import ENGINEER, contents
from tests.server import running_server

KINDS = ["sqlite", "postgresql"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_kill_leaves_the_state_before_or_after(kind, tmp_path):
    start, commands = prepare(tmp_path)
    for name, arguments in commands.items():
        outcomes = kill_trials(kind, tmp_path, start, arguments, kills=3)
        assert outcomes["before"] + outcomes["after"] == 3, name


def test_racing_writers_lose_nothing(location, tmp_path):
    raced = race(location, tmp_path, changes_each=2)
    assert (raced.changes, raced.problems) == (16, [])


@pytest.fixture
def populated(database, tmp_path):
    import_sources(database, read_location(str(network(tmp_path / "a.xml", ["A"]))), ENGINEER)
    return database


def test_the_database_itself_refuses_an_overlap_and_a_rewrite(populated):
    served = registry.served_epoch
    with populated.read() as connection:
        row = connection.execute(sa.select(served)).one()._asdict()
    for statement in (
        served.insert().values(
            {**row, "id": 2, "start_time": row["start_time"].replace(year=2010)}
        ),
        served.update().values(latitude=0),
        served.delete(),
        responses.root.update().values(real=0),
    ):
        with (
            pytest.raises(ConflictError, match=r"overlap|never overwritten"),
            populated.write() as connection,
        ):
            connection.execute(statement)


def test_a_connection_dropped_midway(tmp_path):
    with databases.fresh("postgresql", tmp_path) as location, Database(location) as database:
        database.create_if_missing()
        before = contents(database)
        with (
            pytest.raises(StorageError, match="was lost"),
            ENGINEER.change(database, "test", "") as change,
        ):
            change.touched = True
            assert databases.drop_connections(location)
        assert contents(database) == before


@contextmanager
def full_disk(location, process):
    if "://" not in location:
        # No file of the server's may grow past one page, as on a full disk.
        limits = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
        yield "free space"
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, limits)
        return
    with trigger(location, "RAISE disk_full USING MESSAGE = 'No space left on device'"):
        yield "the disk is full"


@contextmanager
def trigger(location, statement):
    """PostgreSQL runs `statement` late in an import, when most rows are written."""
    schema = location.rpartition("%3D")[2]
    body = f"$$ BEGIN {statement}; RETURN NEW; END $$"
    databases.administer(
        f"CREATE FUNCTION {schema}.fault() RETURNS trigger LANGUAGE plpgsql AS {body}"
    )
    databases.administer(
        f"CREATE TRIGGER fault BEFORE INSERT ON {schema}.served_epoch "
        f"FOR EACH ROW EXECUTE FUNCTION {schema}.fault()"
    )
    yield
    databases.administer(f"DROP FUNCTION {schema}.fault CASCADE")


@contextmanager
def read_only(location, _process):
    if "://" in location:
        with trigger(location, "SET LOCAL transaction_read_only = on; CREATE TABLE refused ()"):
            yield "read-only"
        return
    yield "read-only"
    for suffix in ("", "-wal", "-shm"):
        if Path(location + suffix).exists():
            Path(location + suffix).chmod(0o644)


@contextmanager
def dropped_connection(location, _process):
    with trigger(location, "PERFORM pg_terminate_backend(pg_backend_pid()); PERFORM pg_sleep(5)"):
        yield "was lost"


def without_privilege():
    """Root may write to any file, unless it gives that power up."""
    if os.geteuid():
        return ()
    if not shutil.which("setpriv"):
        missing("setpriv, with which root can test a read-only file,")
    return ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override")


@pytest.mark.parametrize(
    ("location", "fault"),
    [
        *((kind, fault) for kind in KINDS for fault in (full_disk, read_only)),
        ("postgresql", dropped_connection),
    ],
    indirect=["location"],
)
def test_the_server_explains_a_fault_and_recovers_by_itself(
    populated, location, bearer, tmp_path, fault
):
    headers, before = bearer(), contents(populated)
    files = {"files": network(tmp_path / "b.xml", ["B"]).read_bytes()}
    if fault is read_only and "://" not in location:
        # Before the server starts, because a file that is already open stays writable.
        populated.close()
        Path(location).chmod(0o444)
    with running_server(location, without_privilege()) as (url, process):

        def upload():
            return httpx.post(f"{url}/api/v1/imports", files=files, headers=headers, timeout=120)

        with fault(location, process) as cause:
            answer = upload()
        assert (answer.status_code, answer.json()["error"]["code"]) == (503, "storage")
        assert cause in answer.json()["error"]["message"]
        assert contents(populated) == before
        assert upload().json()["added"] == 1
    assert verify(populated).ok
