"""How fast the metadata rules run, and how many faults planted in real responses they find."""

import math
import time
from dataclasses import replace

import obspy

from benchmarks.harness import DATA, Figure
from metrology.core.errors import InputError
from metrology.formats.metadata.stationxml import read_stationxml
from metrology.inventory.checks import check_inventory
from metrology.inventory.epochs import Inventory

EPOCHS = 10_000
EXAMPLE = DATA / "metadata/stationxml/fdsn-examples/sts-2_rt130.xml"
_PEER_RUNS = 200


def _read(path):
    with path.open("rb") as stream:
        return read_stationxml(stream, path.name)


def _with_first_stage(channel, **changes):
    first, *rest = channel.response.stages
    stages = (replace(first, **changes), *rest)
    return replace(channel, response=replace(channel.response, stages=stages))


def _network():
    """Copies of one real channel, each with a sensor stage and a station of its own."""
    example = _read(EXAMPLE)
    (station,), (channel,) = example.stations, example.channels
    inventory = Inventory(example.networks)
    for number in range(EPOCHS):
        own = _with_first_stage(channel, gain=channel.response.stages[0].gain + number * 1e-4)
        inventory.stations.append(replace(station, code=f"S{number}"))
        inventory.channels.append(replace(own, id=own.id._replace(station=f"S{number}")))
    return inventory


def _speed():
    inventory = _network()
    started = time.process_time()
    check_inventory(inventory)
    ours_s = time.process_time() - started
    response = obspy.read_inventory(EXAMPLE)[0][0][0].response
    response.recalculate_overall_sensitivity()
    started = time.process_time()
    for _ in range(_PEER_RUNS):
        response.recalculate_overall_sensitivity()
    theirs_s = (time.process_time() - started) / _PEER_RUNS * EPOCHS
    yield Figure(f"All rules on {EPOCHS:,} epochs", f"{ours_s:.1f} s of CPU")
    yield Figure(
        "Against ObsPy recomputing only their sensitivities",
        f"{theirs_s / ours_s:.1f} times faster",
        "faster",
        ours_s < theirs_s,
    )


def _real_sensors():
    """A channel for each distinct set of roots in the public files that has no fault in them."""
    found = {}
    for path in sorted(DATA.rglob("*.xml*")):
        try:
            channels = [] if {"validator", "synthetic"} & set(path.parts) else _read(path).channels
        except InputError:
            continue
        for channel in channels:
            stages = channel.response.stages if channel.response else ()
            if stages and (roots := stages[0].analogue_roots) and roots.poles:
                found.setdefault((roots.poles, roots.zeros), channel)
    own = {"normalization_factor", "pole_units", "unstable_pole", "unpaired_root"}
    return [channel for channel in found.values() if not own & _codes(channel)]


def _codes(channel):
    findings = check_inventory(Inventory(channels=[channel]))
    return {finding.code for finding in findings if finding.severity != "info"}


def _in_hz_labelled_radians(roots):
    excess = len(roots.poles) - len(roots.zeros)
    return replace(
        roots,
        poles=tuple(pole / math.tau for pole in roots.poles),
        zeros=tuple(zero / math.tau for zero in roots.zeros),
        normalization_factor=roots.normalization_factor / math.tau**excess,
    )


_PLANTED = {
    "Roots in Hz labelled rad/s": _in_hz_labelled_radians,
    "Roots in rad/s labelled Hz": lambda roots: replace(roots, domain="hz"),
    "Normalisation factor 10 % high": lambda roots: replace(
        roots, normalization_factor=roots.normalization_factor * 1.1
    ),
}


def measure(folder):
    yield from _speed()
    channels = _real_sensors()
    for name, spoil in _PLANTED.items():
        caught = 0
        for channel in channels:
            roots = spoil(channel.response.stages[0].analogue_roots)
            caught += bool(_codes(_with_first_stage(channel, filter=roots)) - _codes(channel))
        yield Figure(f"{name}, planted in real sensors", f"{caught} of {len(channels)} found")
