"""What a long history of calibrations costs on synthetic stations, and importing delta."""

import shutil
import time

from benchmarks.harness import DATA, Figure, run_metrology
from metrology.core.blob import Blob
from metrology.core.ids import ChannelId
from metrology.core.quantity import Quantity
from metrology.services.calibration.deciding import approve
from metrology.services.calibration.proposing import Proposal, propose
from metrology.services.database import Database
from metrology.services.settings import Settings
from tests.registry.building import ENGINEER, at, channel, period_measured, station, write

CHANNELS, MONTHS = 148, 120


def network(folder, count):
    folder.mkdir()
    stations = [
        station(f"S{n}", channel("SHZ", start=1990, serial=f"A{n}", period_s=1.0), start=1990)
        for n in range(count)
    ]
    run_metrology("import", write(folder / "network.xml", *stations), "--db", folder / "m.db")
    return folder / "m.db"


def proposals(path, count, months):
    """The numbers of one new calibration for each channel and month."""

    def proposal(index, month):
        period_s = 1 + (month + 1) / 2000 + index / 1e5
        return Proposal(
            ChannelId("XX", f"S{index}", "", "SHZ"),
            at(1991 + month // 12, month % 12 + 1),
            "step",
            "synthetic",
            "good",
            {"period_s": Quantity(period_s, 0.001, "s")},
            [period_measured(period_s)],
            {"output": Blob("synthetic.txt", f"{index} {month}".encode())},
        )

    with Database(path) as database:
        made = [proposal(index, month) for month in months for index in range(count)]
        return [item.id for item in propose(database, made, ENGINEER)]


def approval_s(path, numbers):
    started = time.process_time()
    with Database(path) as database:
        approve(database, numbers, ENGINEER, Settings())
    return time.process_time() - started


def one_more_s(folder, history):
    path = network(folder / str(history), 1)
    approval_s(path, proposals(path, 1, range(history)))
    last = proposals(path, 1, [history])
    return min(approval_s(shutil.copy(path, folder / f"{history}-{n}.db"), last) for n in range(5))


def measure(folder):
    few_s, many_s = (one_more_s(folder, history) for history in (36, 360))
    value = f"{many_s:.3f} s after 360 against {few_s:.3f} s after 36: {many_s / few_s:.1f} times"
    yield Figure("One more approval, CPU", value, "under 3 times", many_s < 3 * few_s)

    path = network(folder / "network", CHANNELS)
    approval_s(path, proposals(path, CHANNELS, range(MONTHS)))
    batch = run_metrology("approve", *proposals(path, CHANNELS, [MONTHS]), "--db", path)
    name = f"A month's approvals for {CHANNELS} channels with {MONTHS} calibrations each"
    yield Figure(name, f"{batch.wall_s:.1f} s", "under 30 s", batch.wall_s < 30)

    used = run_metrology("import", DATA / "metadata/geonet-delta", "--db", folder / "delta.db")
    yield Figure("Import of GeoNet's delta, CPU", f"{used.cpu_s:.1f} s", "30 s", used.cpu_s <= 30)
    yield Figure("The same, memory", f"{used.peak_mb:.0f} MB", "500 MB", used.peak_mb <= 500)
