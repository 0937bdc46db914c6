"""Makes, models and serial numbers, brought to one spelling so that they can be compared."""

import unicodedata
from functools import lru_cache

from metrology.core.spelling import in_latin
from metrology.response.instruments import find_instrument

_PLACEHOLDER_WORDS = {"unknown", "unk", "none", "null", "na", "nil", "tbd", "notavailable"}
_PLACEHOLDER_WORDS |= {"notknown", "sn", "serial", "default", "dummy", "нет", "бн", "неизвестно"}


def _letters_and_digits(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def is_placeholder(serial: str | None) -> bool:
    """Whether a serial only says that nobody knows it: "unknown", "n/a", "xxxx", "0000"."""
    text = _letters_and_digits(serial or "")
    return (
        text in _PLACEHOLDER_WORDS
        or text.startswith("unknown")
        or not text.strip("0")
        or not text.strip("x")
        or (len(text) >= 3 and not text.strip("y"))
        or (len(text) >= 4 and not text.strip("9"))
    )


@lru_cache(maxsize=4096)
def model_key(name: str) -> str:
    """The same for СМ3, CM3 and SM-3, and for STS-2 and sts 2."""
    shipped = find_instrument(name)
    return _letters_and_digits(shipped.model if shipped else in_latin(name))


@lru_cache(maxsize=16384)
def serial_key(serial: str | None) -> str:
    """The same for 0042 and 42, because a spreadsheet drops leading zeros."""
    return "".join(in_latin(serial or "").casefold().split()).lstrip("0")


@lru_cache(maxsize=1024)
def make_key(manufacturer: str | None) -> str:
    """The same for Guralp and Güralp Systems Ltd: the start of the name. Empty if not known."""
    words = map(_letters_and_digits, unicodedata.normalize("NFKD", manufacturer or "").split())
    name = "".join(word for word in words if len(word) > 1)
    return "" if is_placeholder(name) else name[:3]
