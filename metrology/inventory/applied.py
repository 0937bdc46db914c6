"""What has shaped a served epoch."""

from typing import Literal, NamedTuple, cast

AppliedKind = Literal[
    "swap", "datasheet", "calibration", "bench", "correction", "setting", "wiring"
]


class Applied(NamedTuple):
    """`number` is a calibration's own; for every other kind, that of its change."""

    kind: AppliedKind
    number: int

    def __str__(self) -> str:
        return f"{self.kind} {self.number}"

    @classmethod
    def parse(cls, text: str) -> "Applied":
        """The inverse of `str`, which is the form that the database and the JSON answers hold."""
        kind, number = text.split()
        return cls(cast(AppliedKind, kind), int(number))

    @property
    def cancelling_command(self) -> str:
        return f"metrology {'withdraw' if self.kind == 'calibration' else 'undo'} {self.number}"
