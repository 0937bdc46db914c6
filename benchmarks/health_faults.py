"""Faults planted in real healthy days: how often each is named.

Each planted day is written as miniSEED and goes through the product's reader, measurements and
rules, with the untouched earlier days of its station as history. A fault is "clear" if it is at
least twice the limit that its rule has.
"""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from scipy.ndimage import median_filter

from benchmarks.harness import DATA, Figure
from metrology.core.ids import Pattern
from metrology.core.time import Span
from metrology.formats.metadata.detect import read_metadata
from metrology.formats.waveforms.archive import open_archive
from metrology.formats.waveforms.miniseed_records import pack_records
from metrology.health.assessment import assess_day
from metrology.health.baseline import Baseline
from metrology.health.channel_day import ChannelDay
from metrology.health.limits import Override, Policy
from metrology.services.health.tasks import plan_day

HEALTH = DATA / "health"
#: Files that repeat a channel which a RESP file has too.
REPEATED = ("IUANMO.xml", "II.KAPI_station.xml")


def with_samples(change):
    """A fault that alters the samples. `change` gets them as floats, a strength and a generator."""

    def plant(segment, strength, random):
        changed = change(segment.samples.astype(float), strength, random)
        counts = changed.round().clip(-(2**27), 2**27).astype(np.int32)
        return pack_records(replace(segment, samples=counts))

    return plant


def usual_step(x):
    return np.median(np.abs(np.diff(x)))


def gapped(segment, minutes, random):
    first = int(random.uniform(0.2, 0.6) * len(segment.samples))
    start, stop = (segment.time_at(first / segment.rate_hz + s) for s in (0, 60 * minutes))
    parts = segment.span.without(Span(start, stop))
    return b"".join(pack_records(segment.cut(part)) for part in parts)


def stepped_back(segment, seconds, _):
    half = len(segment.samples) // 2
    start = segment.time_at(half / segment.rate_hz - seconds)
    early = replace(segment, samples=segment.samples[:half])
    return pack_records(early) + pack_records(
        replace(segment, start=start, samples=segment.samples[half:])
    )


def bad_clock(locked, quality):
    def plant(segment, percent, _):
        split = int(len(segment.samples) * (1 - percent / 100))
        good = replace(segment, samples=segment.samples[:split])
        bad = replace(segment, start=good.end, samples=segment.samples[split:])
        return pack_records(good) + pack_records(bad, locked, quality)

    return plant


def damaged(segment, records, random):
    content = bytearray(pack_records(segment))
    for record in random.choice(len(content) // 512, records, replace=False):
        content[record * 512 + 100 : record * 512 + 140] = random.bytes(40)
    return bytes(content)


def shifted(segment, seconds, _):
    return pack_records(replace(segment, start=segment.time_at(seconds)))


def electronics(x, rms, random):
    """White noise with the slow wander of an amplifier."""
    return rms * (random.normal(size=len(x)) + 0.02 * random.normal(size=len(x)).cumsum())


def spiked(x, size_and_count, random):
    size, count = size_and_count
    x[random.choice(len(x), count, replace=False)] += (
        size * usual_step(x) * random.choice([-1, 1], count)
    )
    return x


def clipped(x, fraction, _):
    centre = np.median(x)
    limit = np.round(fraction * np.abs(x - centre).max())
    return x.clip(centre - limit, centre + limit)


def zero_filled(x, minutes, _):
    x[len(x) // 3 : len(x) // 3 + len(x) * minutes // 1440] = 0
    return x


def humming(x, decibels, random):
    """Noise above 0.15 Hz with the record's own spectrum, that many decibels over it."""
    spectrum = np.fft.rfft(x - x.mean())
    level = median_filter(np.abs(spectrum), 401) * 10 ** (decibels / 20)
    added = level * np.exp(2j * np.pi * random.random(len(level)))
    added[: int(0.15 * 86400)] = 0
    return x + np.fft.irfft(added, len(x))


def hissing(x, rms, random):
    """Noise that has passed the channel's low-pass filter."""
    return x + rms * np.convolve(random.normal(size=len(x)), [0.5] * 4, "same")


def scaled(x, gain, _):
    return (x - np.median(x)) * gain


def stepped(x, gain, random):
    x -= np.median(x)
    x[int(random.uniform(0.05, 0.95) * len(x)) :] *= gain
    return x


def leaping(x, samples, random):
    first = int(random.uniform(0.1, 0.9) * len(x))
    x[first : first + samples] = -5e7
    return x


def with_pulses(x, times_s, heights):
    """The step response of a 120 s sensor. Heights are in ranges of an ordinary minute."""
    per_s = round(len(x) / 86400)
    phase = 0.707 * 2 * np.pi * np.arange(360 * per_s) / per_s / 120
    minute = np.median(np.ptp(x[: 1400 * 60 * per_s].reshape(1400, -1), axis=1))
    for first, height in zip(np.multiply(times_s, per_s).astype(int), heights, strict=True):
        x[first : first + len(phase)] += height * minute * np.exp(-phase) * np.sin(phase) / 0.3224
    return x


def pinging(x, height, random):
    return with_pulses(x, random.uniform(1000, 84_000, 20), height * random.uniform(0.7, 1.3, 20))


def calibrated(x, height, random):
    return with_pulses(x, random.uniform(1000, 80_000) + np.array([0, 900]), (height, -height))


@dataclass(frozen=True)
class Fault:
    """`scenes` names where it is planted, and the last `clear` strengths are the clear ones."""

    name: str
    codes: tuple[str, ...]
    plant: object
    strengths: tuple
    clear: int
    scenes: tuple[str, ...] = ("single",)
    limits: dict | None = None


GAIN = with_samples(scaled)
RTSS = {"min_dynamic_range_db": 40, "full_scale_counts": 2**19}
FAULTS = (
    Fault("No file", ("no_data",), lambda *_: None, ("",), 1, ("pair",)),
    Fault("Gap, minutes", ("gaps",), gapped, (10, 30, 300), 2),
    Fault("Clock stepped back, s", ("overlaps",), stepped_back, (1, 5, 60), 2),
    Fault("Damaged records", ("damaged_file",), damaged, (1, 10), 2),
    Fault("Clock unlocked, % of day", ("clock_unlocked",), bad_clock(False, 50), (3, 10, 90), 2),
    Fault("Timing quality 30, % of day", ("clock_poor",), bad_clock(True, 30), (3, 10, 90), 2),
    Fault("Constant, counts", ("flat",), with_samples(lambda x, v, _: x * 0 + v), (0, -1234), 2),
    Fault("Zero-filled, minutes", ("dropouts",), with_samples(zero_filled), (5, 20, 240), 2),
    Fault("Dead, counts rms", ("dead",), with_samples(electronics), (100, 10, 1), 3),
    Fault(
        "Railed, counts rms",
        ("railed",),
        with_samples(lambda x, rms, random: electronics(x, rms, random) - 8.2e6),
        (0, 5, 200),
        3,
    ),
    Fault("Clipped at, of peak", ("clipping",), with_samples(clipped), (0.9, 0.7, 0.4, 0.1), 2),
    Fault(
        "Spikes, (size in steps, count)",
        ("spikes",),
        with_samples(spiked),
        ((10, 30), (40, 10), (1000, 10), (100, 300)),
        3,
    ),
    Fault("Excursion, samples", ("excursion",), with_samples(leaping), (4, 40), 2),
    Fault("Pings, in minute ranges", ("glitches",), with_samples(pinging), (1.5, 5), 1),
    Fault(
        "Calibration step, the same",
        ("calibration_signal",),
        with_samples(calibrated),
        (20, 500),
        1,
    ),
    Fault("Gain, from some hour on", ("level_jump",), with_samples(stepped), (1.5, 0.5, 4), 2),
    Fault("Telemetry noise", ("telemetry_noise",), with_samples(spiked), ((200, 3000),), 1),
    Fault("Gain, against the models", ("too_noisy",), GAIN, (30, 1000), 1, ("corrected",)),
    Fault("Gain, against the models", ("too_quiet", "dead"), GAIN, (0.1, 0.003), 1, ("corrected",)),
    Fault(
        "Noise of rms counts, full scale 2¹⁹",
        ("low_dynamic_range",),
        with_samples(hissing),
        (3000, 11_000, 40_000),
        2,
        ("neighbours",),
        RTSS,
    ),
    Fault(
        "Gain, co-located pair", ("wrong_gain",), GAIN, (1.03, 1.07, 1.1, 0.8, 2, 0.1), 4, ("pair",)
    ),
    Fault("Polarity, co-located pair", ("reversed_polarity",), GAIN, (-1,), 1, ("pair",)),
    Fault("Clock offset, s", ("clock_offset",), shifted, (0.03, 0.1, -1, 3, 18), 4, ("pair",)),
    Fault("Gain, own history only", ("level_jump",), GAIN, (1.4, 2, 0.5, 4, 0.25), 2, ("lone",)),
    Fault(
        "Gain, other components", ("component_mismatch",), GAIN, (3, 10, 30, 0.02), 3, ("sensor",)
    ),
    Fault(
        "Gain, nearest station",
        ("neighbour_mismatch",),
        GAIN,
        (3, 10, 35, 0.028),
        2,
        ("neighbours",),
    ),
    Fault(
        "Added noise, dB",
        ("noise_rise",),
        with_samples(humming),
        (6, 12, 20, 30),
        2,
        ("pair", "lone"),
    ),
)


def july(*days):
    return [date(2014, 7, day) for day in days]


#: Each scene lists a pattern, its days in order, and how many of the last are planted in.
CORRECTED = [
    ("IU.ANMO.*.LHZ", july(12, 17), 2),
    ("IU.TUC.00.LHZ", [date(2014, 8, 5)], 1),
    ("CI.*..BHN", [date(2022, 1, 2)], 1),
    ("IU.ANMO.00.BHZ", [date(2010, 2, 27)], 1),
]
SCENES = {
    "corrected": CORRECTED,
    "single": [
        *CORRECTED,
        ("IU.PTGA.10.LH?", [date(2014, 3, 28)], 1),
        ("NL.HGN.*.*", [date(2017, 1, 22)], 1),
        ("II.PFO.*.*", [date(2015, 4, 28)], 1),
    ],
    "pair": [("IU.ANMO.*.LHZ", july(*range(9, 19)), 6)],
    "lone": [(f"IU.ANMO.{code}.LHZ", july(*range(9, 19)), 6) for code in ("00", "10")],
    "sensor": [(f"IU.ANMO.{code}.LH?", july(day), 1) for code in ("00", "10") for day in (11, 13)],
    "neighbours": [("CI.*..BHN", [date(2022, 1, 2)], 1)],
}


class Trial:
    def __init__(self, folder):
        self.folder, self.archive = folder, open_archive(str(HEALTH))
        self.epochs = []
        for path in sorted((HEALTH / "meta").iterdir()):
            if path.name not in REPEATED:
                with path.open("rb") as stream:
                    self.epochs += read_metadata(stream, path.name).channels

    def assess(self, archive, day, pattern, baselines, policy=None):
        tasks = plan_day(day, self.epochs, archive, policy or Policy(), pattern)
        found = [item.measurement for task in tasks for item in task.run().measured]
        return assess_day(ChannelDay(item, baselines.get(item.id, Baseline())) for item in found)

    def stage(self, scene):
        """Each day to plant in: its pattern, its real segments, and the baselines before it."""
        for text, days, planted in SCENES[scene]:
            pattern, baselines = Pattern.parse(text), {}
            for index, day in enumerate(days):
                if index >= len(days) - planted:
                    segments = [
                        recording.segments[0]
                        for station in sorted(self.archive.stations(day, pattern))
                        for recording in self.archive.station_day(
                            station, day, pattern
                        ).recordings()
                    ]
                    yield day, pattern, segments, baselines
                baselines = {
                    j.id: j.baseline for j in self.assess(self.archive, day, pattern, baselines)
                }

    def plant(self, fault, strength, staged, random):
        """For each planted channel: whether it was named, and whether others were accused."""
        day, pattern, segments, baselines = staged
        policy = Policy((Override(pattern, fault.limits),)) if fault.limits else None
        for target in segments:
            # Only a comparison needs the other channels, and they cost time.
            alone = fault.scenes[0] in ("single", "corrected")
            (path := self.folder / "day.mseed").write_bytes(
                b"".join(
                    pack_records(other) for other in segments if other is not target and not alone
                )
                + (fault.plant(target, strength, random) or b"")
            )
            chosen = Pattern(*target.id) if alone else pattern
            assessed = self.assess(open_archive(str(path)), day, chosen, baselines, policy)
            found = [(j.id, f) for j in assessed for f in j.findings if f.severity != "info"]
            named = any(c == target.id and f.code in fault.codes for c, f in found)
            others = [f.evidence.get("blame") for c, f in found if c != target.id]
            yield named, "either" in others, any(blame != "either" for blame in others)


def measure(folder):
    trial, random, clear = Trial(folder), np.random.default_rng(5), Counter()
    staged = {scene: list(trial.stage(scene)) for scene in SCENES}
    for fault in FAULTS:
        cells, shared, accused = [], 0, 0
        for index, strength in enumerate(fault.strengths):
            days = [day for scene in fault.scenes for day in staged[scene]]
            outcomes = [o for day in days for o in trial.plant(fault, strength, day, random)]
            named, either, wrongly = np.sum(outcomes, axis=0)
            is_clear = index >= len(fault.strengths) - fault.clear
            clear.update(named=named * is_clear, planted=len(outcomes) * is_clear)
            shared, accused = shared + either, accused + wrongly
            cells.append(f"{strength}{'*' * is_clear}: {named}/{len(outcomes)}".lstrip("*: "))
        blame = f"; both of a pair suspected {shared}" * bool(shared)
        blame += f"; another channel accused {accused}" * bool(accused)
        yield Figure(f"{fault.name} ({fault.codes[0]})", ", ".join(cells) + blame)
    share = clear["named"] / clear["planted"]
    value = f"{100 * share:.1f} % ({clear['named']} of {clear['planted']})"
    yield Figure("Clear faults (*) named correctly", value, "at least 95 %", share >= 0.95)
