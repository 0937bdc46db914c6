"""Channel ids and the patterns that select them."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from metrology.core.errors import InputError


def clean_location(code: str) -> str:
    """The empty location is "", however a file or a request spells it."""
    code = code.strip()
    return "" if code == "--" else code


class ChannelId(NamedTuple):
    """NET.STA.LOC.CHA."""

    network: str
    station: str
    location: str
    channel: str

    @classmethod
    def parse(cls, text: str) -> "ChannelId":
        parts = [part.strip() for part in text.split(".")]
        if len(parts) != 4 or not parts[1] or not parts[3] or "\0" in text:
            raise InputError(f"{text!r} is not a channel id", "write it as NET.STA.LOC.CHA")
        return cls(parts[0], parts[1], clean_location(parts[2]), parts[3])

    @property
    def station_id(self) -> str:
        return f"{self.network}.{self.station}"

    def __str__(self) -> str:
        return ".".join(self)


@lru_cache(maxsize=4096)
def _wildcards(pattern: str) -> re.Pattern[str]:
    # Atomic groups keep a pattern with many stars from backtracking exponentially.
    first, *rest = (re.escape(part).replace(r"\?", ".") for part in pattern.split("*"))
    middle = "".join(f"(?>.*?{part})" for part in rest[:-1])
    return re.compile(first + middle + (f".*{rest[-1]}" if rest else ""), re.DOTALL)


def code_matches(pattern: str, code: str) -> bool:
    """Whether `code` fits `pattern`, in which * is any run of characters and ? is one."""
    return _wildcards(pattern).fullmatch(code) is not None


class Pattern(NamedTuple):
    """A channel id with * and ?. Codes left off the end match everything."""

    network: str = "*"
    station: str = "*"
    location: str = "*"
    channel: str = "*"

    @classmethod
    def parse(cls, text: str) -> "Pattern":
        parts = [part.strip() for part in text.split(".")]
        if len(parts) > 4 or not text.strip() or "\0" in text:
            raise InputError(
                f"{text!r} is not a channel pattern", "write it as NET.STA.LOC.CHA, with * and ?"
            )
        if len(parts) > 2:
            parts[2] = clean_location(parts[2])
        return cls(*parts)

    def matches(self, channel: ChannelId) -> bool:
        return all(map(code_matches, self, channel))

    def __str__(self) -> str:
        return ".".join(self)


EVERYTHING = Pattern()


def only_fitting(bare: ChannelId, known: Iterable[ChannelId]) -> ChannelId | None:
    """The known channel that has all the codes that `bare` has, if there is exactly one."""
    fitting = [
        channel
        for channel in known
        if all(not a or a.upper() == b.upper() for a, b in zip(bare, channel, strict=True))
    ]
    return fitting[0] if len(fitting) == 1 else None
