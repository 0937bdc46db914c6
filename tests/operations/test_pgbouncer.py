"""The product behind a PgBouncer in transaction mode, started here on loopback."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from fastapi.testclient import TestClient
from psycopg.conninfo import conninfo_to_dict

from metrology.services.settings import Settings
from metrology_api.app import create_app
from tests.databases import POSTGRES, administer
from tests.environment import missing


@contextmanager
def pgbouncer(schema):
    """The URL of a pool of two connections, whose tables are in `schema`."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not program:
        missing("PgBouncer")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = " ".join(f"{key}={value}" for key, value in conninfo_to_dict(POSTGRES).items())
    with tempfile.TemporaryDirectory() as folder:
        (settings := Path(folder, "pgbouncer.ini")).write_text(
            f"[databases]\npooled = {server} connect_query='SET search_path = {schema}'\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 2\n"
            "server_round_robin = 1\n"
        )
        # It refuses to run as root.
        user = ["--user", "nobody"] if os.geteuid() == 0 else []
        process = subprocess.Popen([program, "--quiet", *user, settings])
        try:
            while True:
                with socket.socket() as attempt:
                    if attempt.connect_ex(("127.0.0.1", port)) == 0:
                        break
                assert process.poll() is None
                time.sleep(0.02)
            yield f"postgresql://anyone@127.0.0.1:{port}/pooled"
        finally:
            process.terminate()
            process.wait(60)


@pytest.fixture
def location():
    administer(f"CREATE SCHEMA {(schema := f'metrology_test_{secrets.token_hex(6)}')}")
    try:
        with pgbouncer(schema) as url:
            yield url
    finally:
        administer(f"DROP SCHEMA {schema} CASCADE")


def test_writing_serving_and_backing_up_through_the_pool(cli, data, location):
    cli("import", data / "metadata/stationxml/real/IU_ANMO_00_BHZ.xml")
    # The second server meets whatever the first left on the pool's connections.
    for _ in range(2):
        with TestClient(create_app(Settings(db=location))) as client, ThreadPoolExecutor(4) as pool:
            answers = pool.map(client.get, ["/fdsnws/station/1/query?level=response"] * 40)
            assert {answer.status_code for answer in answers} == {200}
    cli("channel", "close", "IU.ANMO.00.BHZ", "--time", "2020-01-01")
    cli("verify")
    cli("backup", "copy.db")
    assert cli("history", "IU.ANMO.00.BHZ", "--db", "copy.db") == cli("history", "IU.ANMO.00.BHZ")
