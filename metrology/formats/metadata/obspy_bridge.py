"""To and from ObsPy's inventory objects, by way of StationXML."""

import io
import warnings
from typing import Any

from metrology.formats.metadata.stationxml import read_stationxml, write_stationxml
from metrology.inventory.epochs import Inventory


def from_obspy(inventory: Any, name: str = "the inventory") -> Inventory:
    buffer = io.BytesIO()
    inventory.write(buffer, format="STATIONXML")
    return read_stationxml(buffer, name)


def to_obspy(inventory: Inventory) -> Any:
    import obspy

    document = io.BytesIO(b"".join(write_stationxml(inventory)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return obspy.read_inventory(document, format="STATIONXML")
