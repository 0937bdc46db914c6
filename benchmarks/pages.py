"""How soon each page answers, with 1,000 channels and a year of health results."""

import secrets
import statistics
import time
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import httpx

from benchmarks.harness import Figure
from benchmarks.health_results import fill
from metrology.core.blob import Blob
from metrology.core.ids import ChannelId
from metrology.core.time import Span
from metrology.inventory.epochs import ChannelEpoch, Equipment, Inventory, StationEpoch
from metrology.inventory.nesting import with_implied_parents
from metrology.response.model import Response
from metrology.services.access import accounts
from metrology.services.calibration.calibrating import calibrate
from metrology.services.calibration.deciding import approve
from metrology.services.calibration.options import FitOptions
from metrology.services.catalogue.nominal import nominal_stages
from metrology.services.database import Signature, open_database
from metrology.services.registry.importing import ImportedFile, import_sources
from metrology.services.settings import Settings
from metrology_api.dependencies import SESSION_COOKIE
from tests.console import scene
from tests.server import serving

TARGET_MS = 300
CHANNELS = [ChannelId("XX", f"S{n // 4:03}", "00", f"SH{'ZNE1'[n % 4]}") for n in range(1000)]
CALIBRATED = 120
PAGES = (
    "/",
    "/?day=2025-06-15",
    "/incidents",
    "/incidents?show=all",
    "/states",
    "/states?month=2025-06",
    "/stations",
    "/stations/XX.S000",
    "/channels/XX.S000.00.SHZ",
    "/channels/XX.S000.00.SHZ?compare=2016-01-01",
    "/instruments",
    "/instruments/1",
    "/search?q=S01",
    "/check",
    "/log",
    "/proposals",
    "/calibrations",
    "/calibrations/1",
    "/overdue",
    "/upload",
    "/edit/swap",
    "/import",
    "/docs",
)


def _network():
    """Each channel has had two sensors, and no two responses are alike."""
    swapped = datetime(2020, 1, 1, tzinfo=UTC)
    logger = nominal_stages("logger", replace(scene.LOGGER, sample_rate_hz=scene.RATE_HZ)).stages
    inventory = Inventory()
    for index, key in enumerate(CHANNELS):
        place = 51 + index // 4 * 0.37 % 6, 156 + index // 4 * 0.61 % 7, 100.0
        if index % 4 == 0:
            inventory.stations.append(StationEpoch(*key[:2], scene.OPENED, *place, "Synthetic"))
        angles = ((0.0, -90.0), (0.0, 0.0), (90.0, 0.0), (45.0, 0.0))[index % 4]
        for turn, span in enumerate((Span(scene.OPENED.start, swapped), Span(swapped))):
            spec = replace(scene.SENSOR, sensitivity=200 + index / 100 + turn / 200)
            response = Response().rebuilt(nominal_stages("sensor", spec).stages + logger)
            sensor = Equipment(model="Pendulum", serial=f"{turn + 1}-{index // 4:03}")
            inventory.channels.append(
                ChannelEpoch(key, span, *place, 0.0, *angles, scene.RATE_HZ, sensor, None, response)
            )
    return with_implied_parents(inventory)


def build(path):
    """Returns the secret of an engineer's session."""
    signature, password = Signature("benchmark"), secrets.token_urlsafe()
    with open_database(path) as database:
        import_sources(database, [ImportedFile("synthetic", _network())], signature)
        for key in CHANNELS[:CALIBRATED]:
            options = FitOptions.of(scene.pulse_options(scene.PUBLIC) | {"channel": str(key)})
            files = {"output": Blob("synthetic.csv", scene.pulse())}
            calibrate(database, "step", files, options, signature)
        approve(database, range(1, 21), signature, Settings())
        fill(database, CHANNELS, [date(2025, 1, 1) + timedelta(days=n) for n in range(365)])
        accounts.add_user(database, "engineer", "engineer", password, signature)
        return accounts.log_in(database, "engineer", password)


def _milliseconds(client, path):
    started = time.perf_counter()
    client.get(path).raise_for_status()
    return 1000 * (time.perf_counter() - started)


def measure(folder):
    cookies = {SESSION_COOKIE: build(folder / "pages.db")}
    with (
        serving(folder / "pages.db") as url,
        httpx.Client(base_url=url, cookies=cookies, timeout=120) as client,
    ):
        started = time.perf_counter()
        while "refresh" in client.get("/check").headers:
            pass
        waited_s = time.perf_counter() - started
        yield Figure("`/check` after a change, until its findings are there", f"{waited_s:.1f} s")
        for path in PAGES:
            first_ms, *later_ms = (_milliseconds(client, path) for _ in range(6))
            usual_ms = statistics.median(later_ms)
            yield Figure(
                f"`{path}`",
                f"{usual_ms:.0f} ms (first visit {first_ms:.0f} ms)",
                f"{TARGET_MS} ms",
                usual_ms <= TARGET_MS,
            )
