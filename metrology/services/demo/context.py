"""What the parts of the demo share."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from metrology.services.database import Database, Signature


@dataclass(frozen=True)
class Demo:
    """`folder` takes the files that a part makes. `day` is the last complete day: yesterday."""

    database: Database
    folder: Path
    day: date
    say: Callable[[str], None]

    @property
    def signature(self) -> Signature:
        return Signature("demo", "synthetic demonstration")
