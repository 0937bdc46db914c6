"""Running tasks here, in local processes or on Dask. Results come back in order."""

import multiprocessing
import os
import secrets
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from itertools import chain, islice
from typing import Any, Protocol, TypeVar

from metrology.core.errors import InputError, StorageError

Outcome = TypeVar("Outcome", covariant=True)
_Pending = TypeVar("_Pending")

_MOST_BY_DEFAULT = 8
#: Tasks handed out ahead, for each worker. Decades of tasks must not all wait in memory.
_AHEAD = 8
_CLUSTER_WAIT_S = 30
_CRASH = "the process that read these files died"


def default_workers() -> int:
    """One for each processor, up to eight."""
    return min(os.cpu_count() or 1, _MOST_BY_DEFAULT)


def start_pool(workers: int) -> ProcessPoolExecutor:
    # Read by the new processes, whose own threads would only compete with each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(workers, context, initializer=_follow_parent)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Task(Protocol[Outcome]):
    """A piece of work that can be sent to another process or machine."""

    def run(self) -> Outcome: ...

    def failed(self, reason: str) -> Outcome: ...


def run_tasks(
    tasks: Iterable[Task[Outcome]], workers: int | None, scheduler: str | None
) -> Generator[Outcome, None, None]:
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
    tasks: Iterator[Task[Outcome]],
    pending: deque[tuple[Task[Outcome], _Pending]],
    submit: Callable[[Task[Outcome]], _Pending],
    count: int,
) -> bool:
    """Top up what is pending, and say whether anything is."""
    pending.extend((task, submit(task)) for task in islice(tasks, max(count - len(pending), 0)))
    return bool(pending)


def _in_processes(tasks: Iterator[Task[Outcome]], workers: int) -> Generator[Outcome, None, None]:
    pool, pending = _Pool(workers), deque[tuple[Task[Outcome], Any]]()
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

    def submit(self, task: Task[Any]) -> Any:
        try:
            return self._executor.submit(task.run)
        except BrokenProcessPool:
            return None

    def result(self, future: Any) -> Any:
        try:
            return future.result() if future else None
        except BrokenProcessPool:
            return None

    def restart(self) -> None:
        self.close()
        self._executor = start_pool(self._workers)

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


def _on_cluster(tasks: Iterator[Task[Outcome]], address: str) -> Generator[Outcome, None, None]:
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

    def submit(task: Task[Outcome]) -> Any:
        return client.submit(task.run, key=f"metrology-{secrets.token_hex(8)}")

    with client:
        try:
            client.wait_for_workers(1, timeout=_CLUSTER_WAIT_S)
        except TimeoutError:
            raise InputError(f"the scheduler at {address} has no workers", "start some") from None
        pending: deque[tuple[Task[Outcome], Any]] = deque()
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
