"""Bytes to text, whichever program saved them."""

import codecs
import re
from dataclasses import dataclass

import charset_normalizer

from metrology.core.blob import Blob
from metrology.core.errors import InputError, UnknownFormatError
from metrology.core.findings import Finding

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 1 << 16
_CYRILLIC_PAGES = ("cp1251", "koi8-r", "cp866")
_COMMON_RUSSIAN_LETTERS = frozenset("оеаинтсрвлкм")
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_HIGH_RUN = re.compile(rb"[\x80-\xff]+")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("\x1b\\[[0-9;]*m|[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DECODED_LETTER = re.compile("[\x80-\ud7ff]")


@dataclass(frozen=True, slots=True)
class Text:
    """`content` has "\\n" line ends. `findings` tell of a code page that had to be guessed."""

    content: str
    findings: tuple[Finding, ...] = ()


def read_text(blob: Blob, encoding: str | None = None) -> Text:
    """Decode by byte-order mark, else by `encoding`, else as UTF-8, else by a reported guess."""
    chosen = marked_encoding(blob.content) or encoding
    if chosen:
        return Text(_tidy(_decode_as(blob, chosen), blob.name))
    try:
        return Text(_tidy(blob.content.decode(), blob.name))
    except UnicodeDecodeError:
        content, guess = _decode_legacy(blob.content)
    finding = Finding(
        "encoding_guessed",
        "info",
        "",
        f"{blob.name} does not state its encoding, and was read as {guess}",
        "if its names look wrong, give --encoding or save the file as UTF-8",
        evidence={"encoding": guess},
    )
    return Text(_tidy(content, blob.name), (finding,))


def decode_text(blob: Blob, encoding: str | None = None) -> str:
    """The text alone, for files in which only ASCII matters."""
    return read_text(blob, encoding).content


def peek_text(head: bytes) -> str:
    """The start of a file as text, good enough to recognise its format by. It never fails."""
    text = head.decode(marked_encoding(head) or "utf-8", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of unmarked UTF-16, give away."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 16 and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def _decode_as(blob: Blob, encoding: str) -> str:
    try:
        text = blob.content.decode(encoding)
        text.encode()  # The escape codecs can yield lone surrogates, which nothing can store.
    except UnicodeError as error:
        raise InputError(
            f"{blob.name} is not {encoding} text at byte {getattr(error, 'start', 0)}",
            "give its true encoding or save it as UTF-8",
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{encoding!r} is not a text encoding", "use a name such as utf-8 or windows-1251"
        ) from None
    return text


def _decode_legacy(content: bytes) -> tuple[str, str]:
    escaped = content.decode(errors="surrogateescape")
    sample = escaped[:_SAMPLE_BYTES]
    if len(_DECODED_LETTER.findall(sample)) > len(_STRAY_BYTE.findall(sample)):
        repaired = _STRAY_BYTE.sub(
            lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), escaped
        )
        return repaired, "utf-8 with stray cp1252 bytes"
    page = _code_page(content)
    return content.decode(page, errors="replace"), page


def _code_page(content: bytes) -> str:
    """The likeliest legacy code page.

    charset-normalizer misjudges a table of numbers with a few names in it, so the two usual cases
    are settled first: accents, which come singly, and Russian words.
    """
    first = _HIGH_RUN.search(content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    sample = content[start : start + _SAMPLE_BYTES]
    runs = _HIGH_RUN.findall(sample.replace(b"\xa0", b" "))
    if sum(len(run) for run in runs if len(run) > 1) <= sum(len(run) == 1 for run in runs):
        return "cp1252"
    letters = b"".join(runs)

    def russian_share(page: str) -> float:
        text = letters.decode(page, errors="replace")
        # Windows-1251 and KOI8-R swap the cases, so capitals count for less.
        capitals = sum(letter.lower() in _COMMON_RUSSIAN_LETTERS for letter in text)
        small = sum(letter in _COMMON_RUSSIAN_LETTERS for letter in text)
        return (0.8 * capitals + 0.2 * small) / len(text)

    if len(letters) < 12:
        return "cp1251"
    page = max(_CYRILLIC_PAGES, key=russian_share)
    if russian_share(page) > 0.5:
        return page
    best = charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_PAGES).best()
    return best.encoding if best else "cp1251"


def _tidy(text: str, name: str) -> str:
    # Fixed-width exports pad with NULs, and DOS ends a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    head = text[:_SAMPLE_BYTES]
    if len(re.findall("[\0-\x08\x0e-\x1a]", head)) > max(len(head) / 20, 2):
        raise UnknownFormatError(
            f"{name} is not a text file", "check that it is the file you meant"
        )
    return without_controls(text.replace("\r\n", "\n").replace("\r", "\n"))


def without_controls(text: str) -> str:
    """The text with a space for each character that XML and workbooks cannot hold."""
    return _CONTROL.sub(" ", text)
