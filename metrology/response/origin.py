"""Which catalogue model a stage was built from, and which of its values are assumed."""

import re
from dataclasses import dataclass

_DESCRIPTION = re.compile(r"Nominal (?P<model>[^;]+)(?:; assumed: (?P<names>\w+(?:, \w+)*))?")


@dataclass(frozen=True)
class CatalogueOrigin:
    """StationXML has no field for this, so files and the database keep it as a description.

    Only this class writes and reads that text.
    """

    model: str
    assumed: tuple[str, ...] = ()

    def __str__(self) -> str:
        names = f"; assumed: {', '.join(self.assumed)}" if self.assumed else ""
        return f"Nominal {self.model}{names}"

    @classmethod
    def of_description(cls, description: str | None) -> "CatalogueOrigin | None":
        if not (found := _DESCRIPTION.search(description or "")):
            return None
        return cls(found["model"], tuple(found["names"].split(", ")) if found["names"] else ())
