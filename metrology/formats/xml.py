"""Safe XML parsing. A document type is refused, so no entity is ever expanded or fetched."""

import codecs
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias
from xml.parsers import expat

from lxml import etree

from metrology.core import limits
from metrology.core.blob import Blob
from metrology.core.errors import InputError, LimitError

Element: TypeAlias = etree._Element

PARSER_OPTIONS: dict[str, Any] = {
    "resolve_entities": False,
    "no_network": True,
    "load_dtd": False,
    "remove_blank_text": True,
    "remove_comments": True,
    "remove_pis": True,
}
_DECLARATION = re.compile(rb"\s*<\?xml[^>]*\?>")
#: The parsers take no multi-byte encoding but UTF-8 and UTF-16, so these are recoded for them.
_MULTI_BYTE = re.compile(
    rb"\s*<\?xml[^>]*encoding=.(gbk|gb2312|gb18030|big5|shift_jis|cp932|cp949|euc-jp|euc-kr)",
    re.IGNORECASE,
)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}


class _RootReachedError(Exception):
    pass


def root_name(head: bytes) -> str | None:
    """The local name of the root element (or document type) in a file's first bytes."""
    first = next(_decoded([head], "", errors="ignore"), b"")
    text = re.sub(rb"<\?.*?\?>|<!--.*?-->", b"", first, flags=re.DOTALL)
    found = re.match(rb"\s*<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([\w.-]+)", text)
    return found[1].decode() if found else None


def safe_chunks(source: Iterable[bytes], name: str) -> Iterator[bytes]:
    """The document ready for a parser, whatever an editor did to its encoding and first line."""
    pieces = _decoded(source, name)
    first = next(pieces, b"")
    _refuse_document_type(first, name)
    yield first
    yield from pieces


def syntax_error(error: etree.XMLSyntaxError, name: str) -> InputError | LimitError:
    reason = " ".join(str(error.msg).split())
    if "Excessive depth" in reason:
        return LimitError(f"{name} nests deeper than the limit of {limits.XML_DEPTH} elements")
    return InputError(f"{name} is not well-formed XML: {reason}", "mend it or fetch a whole copy")


def parse_xml(blob: Blob) -> Element:
    content = b"".join(safe_chunks([blob.content], blob.name))
    try:
        return etree.fromstring(content, etree.XMLParser(**PARSER_OPTIONS))
    except etree.XMLSyntaxError as error:
        raise syntax_error(error, blob.name) from None


def _decoded(source: Iterable[bytes], name: str, errors: str = "strict") -> Iterator[bytes]:
    """A byte-order mark outranks the declared encoding, which editors do not update."""
    pieces = iter(source)
    first = next(pieces, b"")
    encoding = next((found for mark, found in _MARKS.items() if first.startswith(mark)), None)
    if encoding is None and (declared := _MULTI_BYTE.match(first)):
        encoding = declared[1].decode()
    if encoding is None:
        yield first.lstrip()
        yield from pieces
        return
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    try:
        for count, piece in enumerate(itertools.chain([first], pieces)):
            recoded = decoder.decode(piece).encode()
            declaration = None if count else _DECLARATION.match(recoded)
            yield recoded[declaration.end() :] if declaration else recoded
    except UnicodeError:
        raise InputError(f"{name} starts as {encoding} but is not", "save it as UTF-8") from None


def _refuse_document_type(head: bytes, name: str) -> None:
    def on_document_type(*_: object) -> None:
        raise InputError(
            f"{name} has a DOCTYPE, and entities are never expanded", "remove that line"
        )

    def on_root(*_: object) -> None:
        raise _RootReachedError

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = on_document_type
    parser.StartElementHandler = on_root
    try:
        parser.Parse(head, False)
        reason = "it has no root element near its start"
    except _RootReachedError:
        return
    except (expat.ExpatError, ValueError, LookupError) as error:
        reason = str(error)
    raise InputError(f"{name} is not well-formed XML: {reason}", "mend it, and save it as UTF-8")
