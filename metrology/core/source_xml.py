"""The XML that a record came with."""

from dataclasses import dataclass, field
from typing import Self


@dataclass(frozen=True, kw_only=True)
class WithSourceXml:
    """Base of the records that carry their own StationXML element, so that nothing is lost.

    `xml` holds the element without its stations, channels or stages. While `verbatim` is true it
    says exactly what the fields say, and is written as it is. `dataclasses.replace` clears that
    flag, and the writer then patches the changed fields into the element.
    """

    xml: str = field(default="", compare=False, repr=False)
    verbatim: bool = field(default=False, init=False, compare=False, repr=False)

    def as_written(self, xml: str) -> Self:
        """Mark a record that is being built as saying just what `xml` says."""
        object.__setattr__(self, "xml", xml)
        object.__setattr__(self, "verbatim", True)
        return self
