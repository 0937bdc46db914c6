"""A number with its uncertainty."""

from dataclasses import dataclass
from typing import Literal

#: fitted: determined by the record. derived: computed from fitted values. held: kept at the
#: stored value. assumed: kept at a value that nobody has measured or published.
Origin = Literal["fitted", "derived", "held", "assumed"]


@dataclass(frozen=True, slots=True)
class Quantity:
    """`uncertainty` is a standard uncertainty (k = 1) in the same unit; None where unknown."""

    value: float
    uncertainty: float | None = None
    unit: str = ""
    origin: Origin = "fitted"

    def __str__(self) -> str:
        spread = "" if self.uncertainty is None else f" ± {self.uncertainty:.2g}"
        return f"{self.value:.6g}{spread} {self.unit}".rstrip()
