"""The process that runs one job: `python -m metrology.services.calibration.jobs.fitting NUMBER`."""

import sys
from functools import partial

from metrology.core.errors import MetrologyError
from metrology.services.calibration.calibrating import calibrate
from metrology.services.calibration.jobs import queue
from metrology.services.calibration.options import FitOptions
from metrology.services.database import Database, Signature, open_database


def run_job(database: Database, number: int) -> None:
    """Running it twice is harmless: the same fit of the same record is stored once."""
    job = queue.load_job(database, number)
    try:
        files = queue.load_files(database, number)
        signature = Signature(job.author, job.reason)
        options, progress = FitOptions.of(job.options), partial(queue.report, database, number)
        fitted = calibrate(database, job.kind, files, options, signature, progress)
    except MetrologyError as error:
        queue.fail(database, number, str(error))
    else:
        assert fitted.view.id is not None
        queue.finish(database, number, fitted.view.id)


if __name__ == "__main__":
    with open_database() as opened:
        run_job(opened, int(sys.argv[1]))
