"""Running station tasks here, in local processes or on Dask. Results come back in order."""

import secrets
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from itertools import chain, islice
from typing import Any, TypeVar

from metrology.core.errors import InputError, StorageError
from metrology.services.health.tasks import ChannelOutcome, StationTask
from metrology.services.workers import default_workers, start_pool

Results = Generator[ChannelOutcome, None, None]
_Pending = TypeVar("_Pending")

#: Tasks handed out ahead, for each worker. Decades of tasks must not all wait in memory.
_AHEAD = 8
_CLUSTER_WAIT_S = 30
_CRASH = "the process that read this station's files died"


def run_tasks(tasks: Iterable[StationTask], workers: int | None, scheduler: str | None) -> Results:
    if scheduler:
        yield from _on_cluster(iter(tasks), scheduler)
        return
    waiting = iter(tasks)
    first = list(islice(waiting, workers or default_workers()))
    if len(first) > 1:
        yield from _in_processes(chain(first, waiting), len(first))
    else:
        yield from (task.run() for task in chain(first, waiting))


def _ahead(
    tasks: Iterator[StationTask],
    pending: deque[tuple[StationTask, _Pending]],
    submit: Callable[[StationTask], _Pending],
    count: int,
) -> bool:
    """Top up what is pending, and say whether anything is."""
    pending.extend((task, submit(task)) for task in islice(tasks, max(count - len(pending), 0)))
    return bool(pending)


def _in_processes(tasks: Iterator[StationTask], workers: int) -> Results:
    pool, pending = _Pool(workers), deque[tuple[StationTask, Any]]()
    try:
        while _ahead(tasks, pending, pool.submit, _AHEAD * workers):
            task, future = pending.popleft()
            if (outcome := pool.result(future)) is None:
                # A death takes the whole pool with it. Alone, the task shows if it was the cause.
                pool.restart()
                if (outcome := pool.result(pool.submit(task))) is None:
                    outcome = task.failed(_CRASH)
                    pool.restart()
                pending = deque((waiting, pool.submit(waiting)) for waiting, _ in pending)
            yield outcome
    finally:
        pool.close()


class _Pool:
    """A process pool in which None stands for the work of a process that died."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._executor = start_pool(self._workers)

    def submit(self, task: StationTask) -> Any:
        try:
            return self._executor.submit(task.run)
        except BrokenProcessPool:
            return None

    def result(self, future: Any) -> ChannelOutcome | None:
        try:
            outcome: ChannelOutcome | None = future.result() if future else None
        except BrokenProcessPool:
            return None
        return outcome

    def restart(self) -> None:
        self.close()
        self._executor = start_pool(self._workers)

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


def _on_cluster(tasks: Iterator[StationTask], address: str) -> Results:
    """Dask itself gives the tasks of a lost worker to another."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask", "install the package's `cluster` extra"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CLUSTER_WAIT_S / 3, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {address}", "check the address") from None

    def submit(task: StationTask) -> Any:
        return client.submit(task.run, key=f"health-{secrets.token_hex(8)}")

    with client:
        try:
            client.wait_for_workers(1, timeout=_CLUSTER_WAIT_S)
        except TimeoutError:
            raise InputError(f"the scheduler at {address} has no workers", "start some") from None
        pending: deque[tuple[StationTask, Any]] = deque()
        try:
            while _ahead(tasks, pending, submit, _AHEAD * max(sum(client.nthreads().values()), 1)):
                task, future = pending.popleft()
                try:
                    yield future.result()
                except distributed.KilledWorker:
                    yield task.failed(_CRASH)
        except (OSError, CancelledError):
            raise StorageError(
                f"the scheduler at {address} was lost", "go on from the stored days with --resume"
            ) from None
