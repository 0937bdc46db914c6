"""Local worker processes, as the daily run and the calibration scan start them."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor

_MOST_BY_DEFAULT = 8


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
