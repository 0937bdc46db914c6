"""Reading a year of health results for 1,000 channels."""

import time
import timeit
from dataclasses import replace
from datetime import date, timedelta

from benchmarks.harness import Figure
from metrology.core.ids import ChannelId, Pattern
from metrology.core.time import Span, now
from metrology.health.baseline import Baseline
from metrology.health.diagnoses import DIAGNOSES
from metrology.health.limits import Policy
from metrology.health.measure import measure_channel
from metrology.health.recording import Recording
from metrology.services.access.audience import INSIDER
from metrology.services.database import open_database
from metrology.services.demo.health_network import channel_epoch, healthy_day
from metrology.services.health import incidents, noise, report, states
from metrology.services.health.staleness import MetadataKeys
from metrology.services.health.tasks import setup_of
from metrology.store import rows
from metrology.store.health import codec, days
from metrology.store.tables import health as tables

#: Of each 50 days, a channel has a fault on this many.
FAULTY_DAYS = 5


def fill(database, channel_ids, wanted_days):
    """Synthetic results, written directly, with a tenth of the channels faulty on any day.

    The bulky details are only there for the last day, and for every day of the first channel.
    """
    channel_ids, wanted_days = list(channel_ids), sorted(wanted_days)
    with database.write() as connection:
        numbers, keys = days.save_channels(connection, channel_ids), MetadataKeys(connection)
        model = _measured(channel_ids[0], wanted_days[-1])
        for count, day in enumerate(wanted_days):
            light, findings, details = [], [], []
            for index, channel in enumerate(channel_ids):
                key, age = {"day": day, "channel_id": numbers[channel]}, (count + 7 * index) % 50
                since = wanted_days[max(count - age, 0)]
                light.append(key | _summary(age < FAULTY_DAYS, keys.of(channel, day)))
                if age < FAULTY_DAYS or (age == FAULTY_DAYS and count):
                    findings.append(key | _finding(since, cleared=age == FAULTY_DAYS))
                if index == 0 or day == wanted_days[-1]:
                    own = replace(model.measurement, id=channel, day=day)
                    baseline = Baseline(open_since={"gaps": since} if age < FAULTY_DAYS else {})
                    packed = codec.pack_measured(replace(model, measurement=own))
                    details.append(key | packed | {"memory": codec.pack_baseline(baseline)})
            run = [{"day": day, "computed_at": now(), "needs_review": False}]
            filled = (
                tables.health_day,
                tables.health_finding,
                tables.health_detail,
                tables.health_run,
            )
            for table, values in zip(filled, (light, findings, details, run), strict=True):
                rows.insert_as_they_are(connection, table, values)


def _measured(channel, day):
    epoch = channel_epoch(channel._replace(channel="BHZ"), 53.0, 158.0, rate_hz=20.0)
    recording = Recording(epoch.id, Span.of_day(day), [healthy_day(epoch, day)])
    return measure_channel(day, setup_of(epoch.id, [epoch], day, Policy()), recording)


def _summary(faulty, metadata_key):
    return {
        "kind": "broadband",
        "verdict": "caution" if faulty else "use",
        "good_for_arrival_times": True,
        "good_for_amplitudes": True,
        "availability_percent": 87.5 if faulty else 100.0,
        "gaps": int(faulty),
        "overlaps": 0,
        "metadata_key": metadata_key,
    }


def _finding(since, cleared):
    return {
        "code": "gaps",
        "since": since,
        "cleared": cleared,
        "severity": "info" if cleared else "warning",
        "message": "87.5 % is available, with a gap of 3.0 h.",
        "cause": DIAGNOSES["gaps"].cause,
        "evidence": {"availability_percent": 87.5, "gaps": 1},
    }


def measure(folder):
    channels = [ChannelId("XX", f"S{n // 4:03}", "00", f"HH{'ZNE1'[n % 4]}") for n in range(1000)]
    with open_database(folder / "year.db") as database:
        fill(database, channels, [date(2025, 1, 1) + timedelta(days=n) for n in range(365)])
        readings = {
            "The day's report": lambda: report.daily_report(
                database, with_psd=False, audience=INSIDER
            ),
            "Stations by 30 days": lambda: states.state_grid(database, audience=INSIDER),
            "Open incidents": lambda: incidents.list_incidents(
                database, open_only=True, limit=100, audience=INSIDER
            ),
            "A channel's incidents": lambda: incidents.list_incidents(
                database, Pattern(*channels[0]), audience=INSIDER
            ),
            "A channel's noise over the year": lambda: noise.noise_pdf(
                database, channels[0], audience=INSIDER
            ),
            "The yearly summary": lambda: states.state_table(database, "2025", audience=INSIDER),
        }
        for name, read in readings.items():
            best_s = min(timeit.repeat(read, timer=time.process_time, number=1, repeat=3))
            yield Figure(f"{name}, CPU", f"{1000 * best_s:.0f} ms")
