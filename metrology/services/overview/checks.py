"""The findings of `check`, kept until the registry changes.

Checking a large network takes seconds, so it is done beside the request that asks for it.
"""

import threading
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from datetime import datetime

from metrology.core.ids import Pattern
from metrology.services.access.audience import Audience
from metrology.services.database import Database
from metrology.services.registry.checking import CheckResult, check_database
from metrology.store.changes import latest_change_time

_MOST_KEPT = 8


class RecentChecks:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._checker = ThreadPoolExecutor(1, "checks")
        self._kept: dict[tuple[datetime | None, Pattern, Audience], Future[CheckResult]] = {}
        self._lock = threading.Lock()

    def result(self, pattern: Pattern, audience: Audience, wait_s: float) -> CheckResult | None:
        """None if it is not ready in time; ask again."""
        with self._database.read() as connection:
            key = latest_change_time(connection), pattern, audience
        with self._lock:
            future = self._kept.pop(key, None) or self._checker.submit(
                check_database, self._database, pattern, audience=audience
            )
            self._kept[key] = future
            if len(self._kept) > _MOST_KEPT:
                self._kept.pop(next(iter(self._kept))).cancel()
        try:
            return future.result(wait_s)
        except (TimeoutError, CancelledError):
            return None
        except Exception:
            # A failure may pass, so it is not kept.
            with self._lock:
                self._kept.pop(key, None)
            raise
