"""Limiting how often a password may be guessed."""

import math
import threading
import time
from collections.abc import Callable

from metrology.core.errors import AccessError
from metrology.services.access import accounts
from metrology.services.database import Database

WINDOW_S = 15 * 60
#: Failures allowed in the window. The limit by name alone is high, so that a stranger at one
#: address cannot lock a user out.
_FOR_NAME_AT_ADDRESS, _FOR_ADDRESS, _FOR_NAME = 5, 30, 100
#: Checking a password takes 64 MiB.
_CHECKS_AT_ONCE = 2

_Key = tuple[str | None, str | None]


class TooManyLogins(AccessError):
    def __init__(self, wait_s: int) -> None:
        super().__init__("too many failed logins", f"try again in {math.ceil(wait_s / 60)} min")
        self.wait_s = wait_s


class Logins:
    """The recent failures of one server process."""

    def __init__(self, database: Database, clock: Callable[[], float] = time.monotonic) -> None:
        self._database, self._clock = database, clock
        self._failures: dict[_Key, list[float]] = {}
        self._lock = threading.Lock()
        self._checking = threading.Semaphore(_CHECKS_AT_ONCE)

    def log_in(self, name: str, password: str, address: str) -> str:
        """A new session's secret."""
        who = name.casefold()[: accounts.LONGEST_NAME]
        limits: dict[_Key, int] = {
            (who, address): _FOR_NAME_AT_ADDRESS,
            (None, address): _FOR_ADDRESS,
            (who, None): _FOR_NAME,
        }
        # Counted as a failure first, so that guesses sent side by side all count.
        moment = self._count(limits)
        with self._checking:
            secret = accounts.log_in(self._database, name, password)
        if secret is None:
            raise AccessError("the name or the password is wrong")
        with self._lock:
            for key in limits:
                self._failures[key] = [t for t in self._failures.get(key, []) if t != moment]
            del self._failures[who, address]
        return secret

    def _count(self, limits: dict[_Key, int]) -> float:
        with self._lock:
            moment = self._clock()
            self._failures = {
                key: recent
                for key, times in self._failures.items()
                if (recent := [t for t in times if moment - t < WINDOW_S])
            }
            for key, limit in limits.items():
                if len(times := self._failures.get(key, [])) >= limit:
                    raise TooManyLogins(math.ceil(times[0] + WINDOW_S - moment))
            for key in limits:
                self._failures.setdefault(key, []).append(moment)
        return moment
