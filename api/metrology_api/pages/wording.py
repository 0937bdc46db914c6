"""How values, names and links are written on the pages."""

import math
import re
from collections import Counter
from datetime import date, datetime
from urllib.parse import quote, urlencode

from markupsafe import Markup, escape

from metrology.core.quantity import Quantity
from metrology.core.time import format_time

DASH = "–"
_UNIT_ENDINGS = re.compile(r"_(rad_s|counts_v|counts|s2|s|hz|db|deg|percent|v|m)$")
_PLAIN_WORD = re.compile(r"[a-z]+([ ,]|$)")
_TIME = re.compile(r"\b(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)(\.\d+)?Z")
_COMMAND = re.compile(r"`([^`]+)`")


def link(*parts: object, **query: object) -> str:
    """A path on this server. Each part is one segment, whatever it holds; empty values drop out."""
    path = "/" + "/".join(quote(str(part), safe="") for part in parts)
    given = {
        name: format_time(value) if isinstance(value, datetime) else value
        for name, value in query.items()
        if value not in (None, "")
    }
    return f"{path}?{urlencode(given, safe=':*')}" if given else path


def api_link(*parts: object, **query: object) -> str:
    return link("api", "v1", *parts, **query)


def when(time: date | None, missing: str = DASH) -> str:
    """To the second, without the parts that are zero."""
    if not isinstance(time, datetime):
        return str(time or missing)
    return _short(time.replace(tzinfo=None).isoformat(" ", "seconds"))


def _short(time: str) -> str:
    return time.removesuffix(" 00:00:00").removesuffix(":00")


def number(value: float | None, unit: str = "") -> str:
    if value is None:
        return DASH
    text = re.sub("^-", "−", f"{value + 0:.6g}")
    return text + unit if unit in ("", "°") else f"{text}\N{NO-BREAK SPACE}{unit}"


def degrees(value: float | None) -> str:
    """A coordinate, to about a metre."""
    return DASH if value is None else f"{value:.5f}°".replace("-", "−")


def change(percent: float) -> str:
    return f"{percent:+.2f}\N{NO-BREAK SPACE}%".replace("-", "−")


def station_of(channel: str) -> str:
    return ".".join(channel.split(".")[:2])


def measured(quantity: Quantity) -> str:
    """The uncertainty to two digits, and the value to the same decimal place."""
    value, spread = quantity.value, quantity.uncertainty
    if not spread:
        text = number(value)
    elif 1e-7 < spread < 1e5:
        places = 1 - math.floor(math.log10(spread))
        text = " ± ".join(f"{round(x, places):.{max(places, 0)}f}" for x in (value, spread))
    else:
        text = f"{number(value)} ± {spread:.2g}"
    return f"{re.sub('^-', '−', text)} {quantity.unit}".rstrip()


def roots(pairs: list[tuple[float, float]]) -> list[str]:
    """A conjugate pair is written once, and so is a repeated root."""
    written = Counter(_each_root(pairs))
    return [text if times == 1 else f"{text} (×{times})" for text, times in written.items()]


def _each_root(pairs: list[tuple[float, float]]) -> list[str]:
    return [
        f"{number(real)} {_sign(imaginary, (real, -imaginary) in pairs)} {number(abs(imaginary))}i"
        if imaginary
        else number(real)
        for real, imaginary in pairs
        if imaginary >= 0 or (real, -imaginary) not in pairs
    ]


def _sign(imaginary: float, paired: bool) -> str:
    return "±" if paired else "+" if imaginary > 0 else "−"


def words(code: str) -> str:
    """do_not_use as "Do not use"."""
    text = code.replace("_", " ")
    return text[:1].upper() + text[1:]


def quantity_name(name: str) -> str:
    """period_s as "Period", for where the unit stands with the value."""
    return words(_UNIT_ENDINGS.sub("", name))


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def sentence(text: str) -> Markup:
    """A one-line message with its capital and full stop. An id or a file's name keeps its case."""
    text = text.strip()
    if _PLAIN_WORD.match(text):
        text = text[0].upper() + text[1:]
    return prose(text if text.endswith((".", "?", "!")) or not text else f"{text}.")


def prose(text: str) -> Markup:
    """Escaped, with what stands in backticks as code, and times as the pages write them."""
    html = _COMMAND.sub(r"<code>\1</code>", str(escape(text)))
    return Markup(
        _TIME.sub(lambda m: f'<span class="time">{_short(f"{m[1]} {m[2]}")}</span>', html)
    )


FILTERS = (
    when,
    number,
    degrees,
    change,
    station_of,
    measured,
    roots,
    words,
    quantity_name,
    count,
    sentence,
    prose,
)
