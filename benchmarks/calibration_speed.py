"""A month's 148 RTSS cycles through `calibrate scan`, beside a plain lmfit fit of each."""

import json
import time
from datetime import UTC, datetime

import lmfit
import numpy as np
from scipy import signal

from benchmarks.harness import Figure, run_metrology
from metrology.calibration.simulate import RtssChannel, SyntheticNoise, pair
from metrology.core.ids import ChannelId
from metrology.formats.metadata.stationxml import write_stationxml
from metrology.services.demo.calibration import as_miniseed, synthetic_network, whole_cycle

START = datetime(2026, 3, 10, 3, tzinfo=UTC)
SENSORS = {"SM3": (1.2, 100.0), "SM3vch": (0.2, 128.0)}
#: The plain fit is slow, so it gets only the first ten stations.
PLAIN_CYCLES = 40
CHANNELS = [
    (ChannelId("XX", f"R{station:02}", "", code), model)
    for station in range(37)
    for code, model in (("SHZ", "SM3"), ("SHN", "SM3"), ("SHE", "SM3"), ("EHZ", "SM3vch"))
]


def measure(folder):
    rng = np.random.default_rng(148)
    truths = [RtssChannel.random(rng, *SENSORS[model]) for _, model in CHANNELS]
    records = [whole_cycle(truth, rng, SyntheticNoise()) for truth in truths]
    database, archive = ("--db", folder / "metrology.db"), folder / "pulses"
    archive.mkdir()
    for (channel, _), truth, samples in zip(CHANNELS, truths, records, strict=True):
        (archive / str(channel)).write_bytes(as_miniseed(channel, START, truth.rate_hz, samples))
    network = synthetic_network(
        [(channel, model, SENSORS[model][1]) for channel, model in CHANNELS]
    )
    (folder / "stations.xml").write_bytes(b"".join(write_stationxml(network)))
    run_metrology("import", folder / "stations.xml", "--json", *database)

    scan = ("calibrate", "scan", "--month", "2026-03", "--json", *database)
    used = run_metrology(*scan, "--data", archive, "--workers", 2)
    found = {
        item["channel"]: item["parameters"] for item in json.loads(used.output)["calibrations"]
    }
    ours = [[found[str(c)][name]["value"] for name in ("period_s", "damping")] for c, _ in CHANNELS]
    yield Figure(
        f"{len(found)} RTSS cycles found, fitted and stored, 2 workers",
        f"{used.wall_s:.1f} s ({used.cpu_s:.0f} s of CPU)",
        "148 in under 60 s",
        len(found) == 148 and used.wall_s < 60,
    )
    yield from _against_plain_fits(records, truths, ours, used.cpu_s / len(found))
    yield _continuous(folder, scan, truths[0], rng)


def _against_plain_fits(records, truths, ours, our_cpu_s):
    models = [model for _, model in CHANNELS[:PLAIN_CYCLES]]
    started = time.process_time()
    plain = [_plain_fit(y, *SENSORS[model]) for y, model in zip(records, models, strict=False)]
    plain_s = (time.process_time() - started) / PLAIN_CYCLES
    yield Figure(
        "CPU time a cycle: the whole command; plain lmfit, the fit alone",
        f"{our_cpu_s:.2f} s; {plain_s:.2f} s ({plain_s / our_cpu_s:.1f}×)",
    )
    truth = np.array([(channel.period_s, channel.damping) for channel in truths[:PLAIN_CYCLES]])
    for model in SENSORS:
        own = np.array(models) == model
        errors = [(fit[:PLAIN_CYCLES] / truth - 1)[own] for fit in (ours, plain)]
        rms = 100 * np.sqrt(np.mean(np.square(errors), axis=1))
        yield Figure(
            f"{model}, the same {own.sum()} cycles: rms error of period and damping",
            "{:.2f} % and {:.2f} %; plain lmfit {:.2f} % and {:.2f} %".format(*rms.ravel()),
        )


def _continuous(folder, scan, truth, rng):
    """What searching costs where the archive has whole days, by the difference of two runs."""
    channel, count, cpu_s = CHANNELS[0][0], round(86400 * truth.rate_hz), []
    archive = folder / "continuous"
    archive.mkdir()
    for days in (range(1, 2), range(2, 5)):
        for day in days:
            samples = SyntheticNoise().added_to(np.zeros(count), truth.rate_hz, rng)
            start = START.replace(day=day, hour=0)
            (archive / str(day)).write_bytes(as_miniseed(channel, start, truth.rate_hz, samples))
        chosen = ("--data", archive, "--channel", channel, "--workers", 1)
        cpu_s.append(run_metrology(*scan, *chosen).cpu_s)
    return Figure(
        "Searching one continuous day at 100 Hz", f"{(cpu_s[1] - cpu_s[0]) / 3:.2f} s of CPU"
    )


def _plain_fit(samples, period_s, rate_hz):
    """The same model on the same samples, as one would first write it: every value a parameter."""
    times = np.arange(len(samples)) / rate_hz
    windows = [(times > 2) & (times < 36), times >= 36]
    start = {"period": period_s, "damping": 0.5, "a3": 0.6, "a4": 1.5, "a1": 157.0, "a2": 251.0}
    start |= {"t1": 0.05, "d1": 0.809, "t2": 0.0501, "d2": 0.309, "coupling": 0.001 * period_s**2}
    for k, window in enumerate(windows):
        level = np.median(samples[window])
        swing = samples[window] - level
        onset = times[window][np.argmax(np.abs(swing) > 0.1 * np.abs(swing).max())] - 0.02
        size = swing.max() * (1, 20 / period_s)[k]
        start |= {f"onset{k}": onset, f"size{k}": size, f"level{k}": level, f"drift{k}": 0.1}

    def pulse(numerator, poles, since):
        residues, roots, _ = signal.residue(numerator, np.poly(poles).real, tol=1e-9)
        return (np.exp(np.outer(since.clip(0), roots)) @ residues).real * (since > 0)

    def residual(parameters):
        v = {name: abs(value) for name, value in parameters.valuesdict().items()}
        low = [-v["a1"], -v["a2"], *pair(v["t1"], v["d1"]), *pair(v["t2"], v["d2"])]
        filters, gain = [*low, -v["a3"], -v["a4"]], np.prod(low).real
        pendulum = pair(v["period"], v["damping"])
        coil = np.polysub([1], v["coupling"] * np.poly(pendulum).real)
        models = (([gain, 0], filters), (np.polymul([gain, 0, 0], coil), filters + pendulum))
        return np.concatenate(
            [
                v[f"size{k}"] * pulse(*models[k], times[window] - v[f"onset{k}"])
                + parameters[f"level{k}"]
                + parameters[f"drift{k}"] * times[window]
                - samples[window]
                for k, window in enumerate(windows)
            ]
        )

    found = lmfit.minimize(residual, lmfit.create_params(**start), max_nfev=300).params
    return abs(found["period"].value), abs(found["damping"].value)
