"""A small synthetic network with something on every page, and ways to look at it."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import get_args

import numpy as np
from fastapi import routing
from fastapi.testclient import TestClient
from lxml import html

from benchmarks.health_results import fill
from metrology.core.blob import Blob
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span
from metrology.inventory.epochs import ChannelEpoch, Equipment, StationEpoch
from metrology.services.access import accounts
from metrology.services.calibration.calibrating import calibrate
from metrology.services.calibration.deciding import approve
from metrology.services.calibration.options import FitOptions
from metrology.services.catalogue.nominal import ResponseSpec
from metrology.services.database import Signature, open_database
from metrology.services.equipment import swapping
from metrology.services.health.notes import annotate
from metrology.services.registry import channels, stations
from metrology.services.settings import Settings
from metrology_api.app import create_app
from metrology_api.pages.editing import FormName

PASSWORD = "a long test password"
OPENED = Span(datetime(2015, 1, 1, tzinfo=UTC))
DAYS = [date(2024, 3, day) for day in (1, 2, 3)]
RATE_HZ = 20.0
FORMS = get_args(FormName)
SENSOR = ResponseSpec(period_s=2.0, damping=0.5, sensitivity=200.0)
LOGGER = ResponseSpec(sensitivity=4e5)


@dataclass(frozen=True)
class Site:
    """`text` goes wherever a person could type something about the station."""

    code: str
    text: str
    latitude: float = 53.0
    restricted: bool = False

    @property
    def id(self):
        return f"XX.{self.code}"

    @property
    def channel(self):
        return ChannelId("XX", self.code, "", "SHZ")


PUBLIC = Site("PUB", "Public")
SECRET = Site("HIDN", "Secret", 54.32109, restricted=True)


def pulse(period_s=2.1, damping=0.48, seed=1):
    """A pendulum's velocity after a step of force at 10 s, as a table."""
    time_s = np.arange(0, 40, 1 / RATE_HZ)
    after, rad_s = np.maximum(time_s - 10, 0), 2 * np.pi / period_s
    counts = (
        1e5 * np.exp(-damping * rad_s * after) * np.sin(rad_s * after * (1 - damping**2) ** 0.5)
    )
    counts += np.random.default_rng(seed).normal(0, 20, len(time_s))
    return ("counts\n" + "".join(f"{value:.0f}\n" for value in counts)).encode()


def pulse_options(site, time="2022-05-01"):
    return {"channel": str(site.channel), "time": time, "rate_hz": RATE_HZ, "column": "counts"}


def add_station(database, site):
    signature = Signature("builder", site.text)
    place = site.latitude, 158.0, 100.0
    epoch = StationEpoch("XX", site.code, OPENED, *place, site.text, site.restricted)
    stations.open_station(database, epoch, signature)
    sensor = Equipment(model="Pendulum", serial=f"{site.text}-1")
    channel = ChannelEpoch(site.channel, OPENED, sample_rate_hz=RATE_HZ, sensor=sensor)
    channels.open_channels(database, [channels.Opening(channel, SENSOR, LOGGER)], signature)


def add_history(database, site):
    """A swap, an approved calibration, and a proposal."""
    signature, sensor = (
        Signature("builder", site.text),
        Equipment(None, "Pendulum", f"{site.text}-2"),
    )
    time = datetime(2020, 1, 1, tzinfo=UTC)
    move = swapping.Replacement(Pattern(*site.channel), time, "sensor", sensor, SENSOR)
    swapping.swap(database, move, signature)
    numbers = []
    for seed, day in enumerate(("2021-05-01", "2022-05-01")):
        files = {"output": Blob(f"{site.text}.csv", pulse(seed=seed))}
        options = FitOptions.of(pulse_options(site, day))
        numbers.append(calibrate(database, "step", files, options, signature).view.id)
    approve(database, numbers[:1], signature, Settings())


def add_users(database):
    for role in ("viewer", "engineer", "admin"):
        accounts.add_user(database, role, role, PASSWORD, Signature("builder"))


def build(database, *sites):
    """The first site has calibrations and instruments 1 and 2, and an incident."""
    for site in sites:
        add_station(database, site)
        add_history(database, site)
    fill(database, [site.channel for site in sites], DAYS)
    annotate(database, sites[0].channel, "gaps", sites[0].text, Signature("builder"))
    add_users(database)


def visit(location, **settings):
    """A client that does not follow redirects. No fits run unless it is entered."""
    return TestClient(create_app(Settings(db=str(location), **settings)), follow_redirects=False)


def bearer_of(path, name):
    with open_database(path) as database:
        token = accounts.create_token(database, name, "", Signature("test")).token
    return {"Authorization": f"Bearer {token}"}


def token_in(page):
    return html.fromstring(page.text).xpath("//input[@name='token']/@value")[0]


def log_in(client, name):
    """Returns the token of that session's forms."""
    client.cookies.clear()
    sent = {"token": token_in(client.get("/login")), "name": name, "password": PASSWORD}
    assert client.post("/login", data=sent).status_code == 303
    return token_in(client.get("/login"))


def text_of(page, where="//main"):
    return " ".join(" ".join(html.fromstring(page.text).xpath(f"{where}//text()")).split())


def routes_of(app):
    """Every (method, path) that the application serves, whether or not OpenAPI lists it."""
    flattened = getattr(routing, "iter_route_contexts", iter)(app.routes)
    found = {(m, r.path_format) for r in flattened for m in getattr(r, "methods", None) or ()}
    return sorted(pair for pair in found if pair[0] != "HEAD")


def paths_for(template, site=PUBLIC):
    """The template with each sensible value of its parameters."""
    values = {
        "channel": [str(site.channel)],
        "network": [site.channel.network],
        "station": [site.id],
        "number": ["1", "2"],
        "role": ["output"],
        "code": ["gaps"],
        "day": [str(DAYS[-1])],
        "period": ["2024-03", "2024"],
        "kind": ["amplitude", "phase", "poles"],
        "plot": ["fit", "band"],
        "model": ["SM3"],
        "name": ["viewer"],
    }
    if "/tables/" in template:
        values["name"] = ["active-stations", "recorded-channels", "replacements"]
    if template.startswith("/edit/"):
        values["name"] = FORMS
    paths = [template]
    for name in re.findall(r"{(\w+)}", template):
        paths = [path.replace(f"{{{name}}}", value) for path in paths for value in values[name]]
    return paths
