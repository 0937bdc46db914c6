"""A server's side of the queue.

A fit gets a process of its own, because in a thread it would hold the interpreter's lock against
every request, and could be neither stopped nor kept from taking the server down with it.
"""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Self

from metrology.core.errors import MetrologyError
from metrology.services.calibration.jobs import queue
from metrology.services.database import Database

FITS_AT_ONCE = 2
#: How often the queue is searched for jobs that another server has dropped.
_IDLE_S = 5.0
_WATCH_S = 0.1
_VOUCH_S = queue.LEASE.total_seconds() / 5


class FitRunner:
    """Works through the queue while it is entered. `location` is where `database` is."""

    def __init__(self, database: Database, location: str) -> None:
        self._database, self._location = database, location
        self._wanted, self._stopping = threading.Event(), threading.Event()
        self._threads: list[threading.Thread] = []

    def __enter__(self) -> Self:
        self._stopping.clear()
        self._threads = [
            threading.Thread(target=self._work, name="fits", daemon=True)
            for _ in range(FITS_AT_ONCE)
        ]
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Unfinished fits go back in the queue for the next start."""
        self._stopping.set()
        self._wanted.set()
        for thread in self._threads:
            thread.join()

    def wake(self) -> None:
        self._wanted.set()

    def _work(self) -> None:
        while True:
            self._wanted.clear()
            if self._stopping.is_set():
                # Set again, in case the line above has hidden it from another thread.
                self._wanted.set()
                return
            # While the database is away the pages say so, and the lease brings a job back.
            with suppress(MetrologyError):
                if number := queue.claim(self._database):
                    self._run(number)
                    continue
            self._wanted.wait(_IDLE_S)

    def _run(self, number: int) -> None:
        command = [
            sys.executable,
            "-P",
            "-m",
            "metrology.services.calibration.jobs.fitting",
            str(number),
        ]
        # The location may hold a password, so it is kept off the command line.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "METROLOGY_DB": self._location}
        try:
            # In a session of its own, so that Ctrl-C reaches only the server.
            process = subprocess.Popen(command, env=environment, start_new_session=True)
        except OSError as error:
            queue.fail(self._database, number, f"the fit could not start: {error.strerror}")
            return
        try:
            self._watch(process, number)
        finally:
            process.kill()
            process.wait()
        if self._stopping.is_set() or process.returncode < 0:
            queue.release(self._database, number, counts=not self._stopping.is_set())
        elif process.returncode:
            queue.fail(self._database, number, "the fit has a fault; the server's log says more")

    def _watch(self, process: subprocess.Popen[bytes], number: int) -> None:
        vouched = time.monotonic()
        while process.poll() is None and not self._stopping.wait(_WATCH_S):
            if time.monotonic() - vouched > _VOUCH_S:
                queue.vouch(self._database, number)
                vouched = time.monotonic()
