"""A real `metrology serve` on loopback."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx


@contextmanager
def serving(location, **settings):
    """The server's root URL. Keywords are settings, such as private="true"."""
    with running_server(location, **settings) as (url, _):
        yield url


@contextmanager
def running_server(location, launcher=(), python=sys.executable, **settings):
    """Its root URL and its process. `launcher` is a command that starts it."""
    environment = {f"METROLOGY_{name.upper()}": value for name, value in settings.items()}
    command = [python, "-P", "-m", "metrology", "serve", "--port", "0", "--db", str(location)]
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w") as log:
        process = subprocess.Popen([*launcher, *command], stderr=log, env=os.environ | environment)
        try:
            while not (found := re.search(r"(http://127\S+)/", Path(log.name).read_text())):
                assert process.poll() is None, Path(log.name).read_text()
                time.sleep(0.05)
            httpx.get(f"{found[1]}/fdsnws/station/1/version", timeout=120).raise_for_status()
            yield found[1], process
        finally:
            process.terminate()
            process.wait(60)
            print(Path(log.name).read_text(), file=sys.stderr)
