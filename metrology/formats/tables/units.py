"""Units as people write them in a table: in a heading, in a row of units, or after a number.

Registry tables and calibration records both read their numbers through a `Measure` from here.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from metrology.response.units import to_si


class Unit(NamedTuple):
    """One of it is `scale` of `base`: mV is Unit("V", 0.001)."""

    base: str
    scale: float = 1.0


_PREFIXES = {
    "k": ("k kilo к", 1e3),
    "h": ("h hecto г", 1e2),
    "c": ("c centi с", 1e-2),
    "m": ("m milli м", 1e-3),
    "u": ("u micro мк", 1e-6),
    "n": ("n nano н", 1e-9),
}
#: The spellings of each unit, and the prefixes that are in use with it.
_PREFIXED = {
    "m meter meters metre metres м метр метры метров метрах": (Unit("m"), "kcmun"),
    "s sec secs second seconds с сек секунды секунд": (Unit("s"), "mun"),
    "hz hertz гц sps sample/s samples/s samples/sec samples/second sa/s": (Unit("Hz"), "km"),
    "v volt volts в вольт": (Unit("V"), "kmun"),
    "a amp amps ampere amperes а": (Unit("A"), "mun"),
    "pa pascal pascals па": (Unit("Pa"), "khmu"),
    "bar бар": (Unit("Pa", to_si("bar")[1]), "mu"),
    "gal гал": (Unit("m/s**2", to_si("gal")[1]), "mu"),
    "g": (Unit("m/s**2", 9.80665), "mu"),
    "rad radian radians рад": (Unit("deg", math.degrees(1)), "m"),
}
_PLAIN = {
    "ft foot feet фут футы": Unit("m", 0.3048),
    "in inch inches": Unit("m", 0.0254),
    "ips": Unit("m/s", 0.0254),
    # A Latin c or B among Russian units stands for the Cyrillic letter that looks the same.
    "c": Unit("s"),
    "b": Unit("V"),
    "min mins minute minutes мин": Unit("s", 60),
    "h hr hrs hour hours ч": Unit("s", 3600),
    "d day days сут": Unit("s", 86_400),
    "1/s s/s отсч/с": Unit("Hz"),
    "deg degs degree degrees град градусы градусов градусах": Unit("deg"),
    "gon": Unit("deg", 0.9),
    "psi": Unit("Pa", 6894.757293168),
    "% percent pct": Unit("1", 0.01),
    "count counts cnt cnts ct cts lsb bit du отсч отсчет отсчета отсчеты отсчетов": Unit("count"),
}
_UNITS = {
    prefix + name: Unit(unit.base, unit.scale * factor)
    for names, (unit, letters) in _PREFIXED.items()
    for prefixes, factor in (("", 1.0), *map(_PREFIXES.__getitem__, letters))
    for prefix in prefixes.split() or [""]
    for name in names.split()
} | {name: unit for names, unit in _PLAIN.items() for name in names.split()}
#: As the last word of a heading these are no units: "cal_in", "Channel B", "H", "NS".
_WORDS = {"in", "b", "c", "d", "g", "h", "na", "ns"}
_PER_TIME = re.compile(r"(\w+?)(?:/\(?(\w+?)(/\2|2)?\)?| ?([sс])-([12]))")
_TIMES_SECONDS = re.compile(r"(\w*?[vвb]) ?(?:s|sec|с|c)(2?)")
_BRACKETS = {"(": ")", "[": "]"}


def spelt(text: str) -> str:
    """The text in lower case, with one spelling for degrees, micro, powers and "per"."""
    # Mega would become milli; nothing in these tables is measured in it.
    text = re.sub(r"\bM(?=Hz|Pa)", "mega", re.sub("[°º˚]", " deg ", text))
    text = unicodedata.normalize("NFKC", text).casefold().translate(str.maketrans("μё−–", "uе--"))
    text = re.sub(r"[·⋅*×_\s]+", " ", re.sub(r"\^|\*\*", "", text))
    return re.sub(r" ?(/|\bper\b) ?", "/", text).strip(" ,")


def _unbracketed(text: str) -> str:
    text = text.strip(" .,")
    while text[:1] in _BRACKETS and text.endswith(_BRACKETS[text[0]]):
        text = text[1:-1].strip(" .,")
    return text


@lru_cache(maxsize=1024)
def si_unit(text: str) -> Unit | None:
    """A simple unit, or a length per second or per second squared; None if it is not known."""
    name = _unbracketed(spelt(text))
    if name in _UNITS:
        return _UNITS[name]
    if not (match := _PER_TIME.fullmatch(name)):
        return None
    length, time = _UNITS.get(match[1]), _UNITS.get(match[2] or match[4])
    if not length or length.base != "m" or time != Unit("s"):
        return None
    return Unit("m/s**2" if match[3] or match[5] == "2" else "m/s", length.scale)


class GainUnit(NamedTuple):
    """`output` per `input`, where either may be unsaid. An `inverse` one is input per output."""

    output: Unit | None
    input: Unit | None
    inverse: bool = False

    def in_si(self, value: float) -> float:
        ratio = (self.output or Unit("")).scale / (self.input or Unit("")).scale
        return ratio / value if self.inverse else ratio * value


@lru_cache(maxsize=1024)
def gain_unit(text: str) -> GainUnit | None:
    """The unit of a sensitivity: mV/Pa, V/(cm/s), V/m/s, V·s/m, counts/V, or µV/count."""
    name = _unbracketed(spelt(text))
    top, slash, bottom = name.partition("/")
    if match := _TIMES_SECONDS.fullmatch(top.replace(".", " ")):
        top, bottom = match[1], f"{_unbracketed(bottom)}/s{match[2]}"
    output, source = si_unit(top), si_unit(bottom)
    is_output = output is not None and output.base in ("V", "count")
    if not slash:
        return GainUnit(output, None) if is_output else None
    if source and source.base != "count" and (is_output or not top):
        return GainUnit(output, source)
    top, _, bottom = name.rpartition("/")
    source, output = si_unit(top), si_unit(bottom)
    if source and output and output.base in ("V", "count"):
        return GainUnit(output, source, inverse=True)
    return None


def is_gain_unit(text: str) -> bool:
    return gain_unit(text) is not None


class Scaling(NamedTuple):
    """What a remark says of the numbers: their `scale` to SI and their `sign`, or nothing."""

    scale: float | None = None
    sign: int | None = None


@dataclass(frozen=True)
class Measure:
    """A kind of quantity, and the remarks that may stand beside its unit.

    `harmless`, `positive` and `negative` are regular expressions: words that change nothing, and
    the names of the two directions. A `lenient` measure lets an unknown heading pass.
    """

    bases: tuple[str, ...]
    examples: str
    harmless: str = "(?!)"
    positive: str = "(?!)"
    negative: str = "(?!)"
    lenient: bool = False

    def read(self, remark: str) -> Scaling | None:
        """None for a remark that is not understood, or that contradicts itself."""
        text = re.sub(r"""[()\[\],;'"′″]""", " ", spelt(remark))
        found = []
        for words in (f"{self.harmless}|in|в|-", self.positive, self.negative):
            text, count = re.subn(rf"(?<![^ ])(?:{words})\.?(?![^ ])", " ", text)
            found.append(count)
        whole = si_unit(text)
        named = {whole} if whole else set(map(si_unit, text.split()))
        unit = next(iter(named), None)
        if len(named) > 1 or all(found[1:]) or (named and not (unit and unit.base in self.bases)):
            return None
        return Scaling(unit.scale if unit else None, -1 if found[2] else 1 if found[1] else None)

    def fits(self, remark: str) -> bool:
        return self.read(remark) is not None


_ANGLE = r"decimal|dec|dd|dms|wgs[- ]?84|\+|positive|десятичные"


def _coordinate(one: str, other: str, positive: str, negative: str) -> Measure:
    """`one` and `other` are the letters of the hemispheres, as in the heading "Lat (+N/-S)"."""
    both = rf"\+?{one}\+?/-?{other}-?|-{other}|{other}-|(?:{other}|{negative}) negative"
    names = (rf"\+?{one}\+?|{positive}", f"{other}|{negative}")
    return Measure(("deg",), f"°{one.upper()} or °{other.upper()}", f"{both}|{_ANGLE}", *names)


LATITUDE = _coordinate("n", "s", r"north|с\.? ?ш", r"south|ю\.? ?ш")
LONGITUDE = _coordinate("e", "w", r"east|в\.? ?д", r"west|з\.? ?д")
AZIMUTH = Measure(("deg",), "deg", f"{_ANGLE}|(?:e(?:ast)? of|from) n(?:orth)?|clockwise|cw")
DIP = Measure(("deg",), "deg", f"{_ANGLE}|(?:down )?from horizontal|down|seed")
ELEVATION = Measure(
    ("m",),
    "m, km or ft",
    r"(?:m\.?)?a\.?m?\.?s\.?l|msl|above (?:mean )?sea level"
    r"|над ур(?:овнем|\.)? ?м(?:оря)?|wgs[- ]?84",
)
DEPTH = Measure(("m",), "m, km or ft", "below (?:the )?(?:surface|ground)|bgl|от поверхности")
FREQUENCY = Measure(("Hz",), "Hz")
DURATION = Measure(("s",), "s or ms", "elapsed|relative|unix|posix|epoch|utc|since start")
RATIO = Measure(("1",), "%", "of|critical|crit|fraction|ratio|h|1|доли|от критического")
#: A recorded signal. Its heading often names a component or a probe, and no unit.
SIGNAL = Measure(
    ("V", "A", "Pa", "m", "m/s", "m/s**2", "count"),
    "V, mV or counts",
    "raw|adc|[zne]",
    lenient=True,
)

_LONGEST_UNIT = 40
_REMARK = re.compile(r"(?<!/)[,(\[（]")
_LAST_WORDS = re.compile(r"^|(?<=[ _/])|(?=[°º%])")
_AFTER_NUMBER = re.compile(r"([-+−–]?[\d.,' ]*\d\.?(?:[eE][+-]?\d+)?) ?([^\d\s.,_].*)")


def split_heading(title: str, fits: Callable[[str], bool] | None = None) -> tuple[str, str]:
    """A heading as its name and its remark: "Высота, м" and "Elevation (m)".

    Without a comma or a bracket, as in "time_ms", the last words are a remark only if `fits`.
    """
    at = found.start() if (found := _REMARK.search(title)) else len(title)
    for start in (
        match.start() for match in _LAST_WORDS.finditer(title[:at], max(at - _LONGEST_UNIT, 0))
    ):
        words = title[start:at].strip()
        # In "velocity m/s" the s is not the unit, as it is in "t/s".
        divides = title[:start].endswith("/") and si_unit(re.split("[ _]", title[: start - 1])[-1])
        if fits and words and words.casefold() not in _WORDS and not divides and fits(words):
            return title[:start], title[start:]
    return title[:at], title[at:]


def split_number(text: str) -> tuple[str, str]:
    """A cell such as "1250.5 m" as its number and its unit; any other text stays whole."""
    match = _AFTER_NUMBER.fullmatch(text) if len(text) < 2 * _LONGEST_UNIT else None
    return (match[1], match[2]) if match and is_unit(match[2]) else (text, "")


@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    """Whether the text is a unit of anything, with or without a direction."""
    readings = (measure.read(text) for measure in (LATITUDE, LONGITUDE, ELEVATION))
    return bool(si_unit(text) or gain_unit(text)) or any(r and any(r) for r in readings)
