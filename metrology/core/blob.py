"""A file's content, wherever it came from."""

import hashlib
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Blob:
    """`name` is only shown to people; it is never opened."""

    name: str
    content: bytes = field(repr=False)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()
