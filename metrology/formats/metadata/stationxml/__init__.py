"""StationXML 1.0 to 1.2 in, 1.2 out.

ObsPy is not used here: it drops or changes content on the way through, and holds a whole document
in memory. This package streams, and every record keeps its own element (`core.source_xml`).
"""

from metrology.formats.metadata.stationxml.document import write_stationxml
from metrology.formats.metadata.stationxml.reader import is_stationxml, read_stationxml

__all__ = ["is_stationxml", "read_stationxml", "write_stationxml"]
