"""The demo's history: an import, a swap, a sensor that moves, a correction and a check."""

from dataclasses import replace
from datetime import UTC, datetime

from metrology.core.ids import ChannelId, Pattern
from metrology.core.seed import ORIENTATIONS
from metrology.core.time import Span, now
from metrology.formats.files import write_file
from metrology.formats.metadata.stationxml import write_stationxml
from metrology.inventory.epochs import (
    ChannelEpoch,
    Equipment,
    Inventory,
    NetworkEpoch,
    StationEpoch,
)
from metrology.response.model import Response
from metrology.services.access.audience import INSIDER
from metrology.services.catalogue.nominal import ResponseSpec, nominal_stages
from metrology.services.demo.context import Demo
from metrology.services.equipment.steps import Replacement
from metrology.services.equipment.swapping import swap
from metrology.services.registry.amending import AmendmentRequest, amend
from metrology.services.registry.history import history
from metrology.services.registry.impact import changes_since
from metrology.services.registry.importing import import_sources, read_location

_OPENED = Span(datetime(2015, 1, 1, tzinfo=UTC))
_SITES = {"DEM1": (53.07, 158.61, 110.0), "DEM2": (56.31, 160.85, 35.0)}
_BROADBAND = ResponseSpec(period_s=120.0, damping=0.707, sensitivity=1500.0)
_RATE_HZ = 20.0


def play(demo: Demo) -> None:
    path = demo.folder / "synthetic-stations.xml"
    write_file(path, b"".join(write_stationxml(_network())))
    imported = import_sources(demo.database, read_location(str(path)), demo.signature)
    demo.say(f"Imported {imported.added} channel epochs of two synthetic stations.")
    for finding in imported.findings:
        if finding.severity == "error":
            demo.say(f"The check found the planted fault in {finding.channel}: {finding.code}.")

    new = Equipment(model="Synthetic 60 s", serial="SYN-103")
    spec = replace(_BROADBAND, period_s=60.0, sensitivity=2000.0)
    moves = (
        Replacement(
            Pattern("XX", "DEM1"), datetime(2019, 6, 12, 9, tzinfo=UTC), "sensor", new, spec
        ),
        Replacement(
            Pattern("XX", "DEM2"), datetime(2020, 8, 3, 14, tzinfo=UTC), "sensor", _sensor(0)
        ),
    )
    for move in moves:
        swap(demo.database, move, replace(demo.signature, reason="synthetic service visit"))
    stays = history(demo.database, "SYN-101", audience=INSIDER).installations
    places = dict.fromkeys(stay.channel.split(".")[1] for stay in stays)
    demo.say(f"Recorded two swaps. Sensor SYN-101 has stood at {' and then '.join(places)}.")

    before = now()
    span = Span(moves[0].time, datetime(2021, 2, 1, tzinfo=UTC))
    reversed_cable = AmendmentRequest(
        Pattern("XX", "DEM1", "00", "BHN"), span, reverse_polarity=True
    )
    amend(demo.database, reversed_cable, replace(demo.signature, reason="synthetic reversed cable"))
    for item in changes_since(demo.database, before, audience=INSIDER).spans:
        when = f"{item.start:%Y-%m-%d} to {item.end:%Y-%m-%d}"
        demo.say(f"Corrected the {' and '.join(item.aspects)} of {item.id}: reprocess {when}.")


def _sensor(index: int) -> Equipment:
    return Equipment(model="Synthetic 120 s", serial=f"SYN-{101 + index}", description="Synthetic")


def _network() -> Inventory:
    sensor = nominal_stages("sensor", _BROADBAND)
    logger = nominal_stages("logger", ResponseSpec(sensitivity=4e5, sample_rate_hz=_RATE_HZ))
    assert sensor and logger
    response = Response().rebuilt(sensor.stages + logger.stages)
    inventory = Inventory([NetworkEpoch("XX", _OPENED, "Synthetic demonstration network")])
    for index, (code, place) in enumerate(_SITES.items()):
        inventory.stations.append(
            StationEpoch("XX", code, _OPENED, *place, f"Synthetic site {code}")
        )
        inventory.channels += [
            ChannelEpoch(
                ChannelId("XX", code, "00", f"BH{component}"),
                _OPENED,
                *place,
                0.0,
                *angles,
                _RATE_HZ,
                _sensor(index),
                response=response,
            )
            for component, angles in ORIENTATIONS.items()
        ]
    # The planted fault: the logger's gain given as the channel's sensitivity.
    assert response.sensitivity
    wrong = replace(response, sensitivity=replace(response.sensitivity, value=4e5))
    inventory.channels[-1] = replace(inventory.channels[-1], response=wrong)
    return inventory
