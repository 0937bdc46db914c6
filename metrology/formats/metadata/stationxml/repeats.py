"""Sparing the parser the stages that repeat.

Nine tenths of a large document are the same few FIR filters over and over, and parsing them was a
third of an import's time. Here a repeat is recognised by its bytes, and a stub goes in its place.
"""

import secrets
from collections.abc import Iterable, Iterator

from lxml import etree

from metrology.formats.metadata.stationxml.elements import NAMESPACE
from metrology.formats.xml import PARSER_OPTIONS, Element

_OPEN, _CLOSE = b"<Stage ", b"</Stage>"
_LONGEST_STAGE_BYTES = 1 << 20


class Repeats:
    """Bytes cannot tell a stage from its likeness in a comment or in foreign content.

    A stub that lands there is never redeemed, and the document must then be read without stubs.
    """

    def __init__(self) -> None:
        self.unredeemed = 0
        self._attribute = f"repeat-{secrets.token_hex(8)}"
        self._seen: set[int] = set()
        self._stubs: dict[bytes, bytes | None] = {}
        self._stages: dict[str | None, Element] = {}

    def stubbed(self, chunks: Iterable[bytes]) -> Iterator[bytes]:
        rest = b""
        for chunk in chunks:
            text, pieces, position = rest + chunk, [], 0
            while (start := text.find(_OPEN, position)) >= 0:
                if (stop := text.find(_CLOSE, start)) < 0:
                    break
                pieces += [text[position:start], self._stub(text[start : stop + len(_CLOSE)])]
                position = stop + len(_CLOSE)
            if start < 0 or len(text) - start > _LONGEST_STAGE_BYTES:
                start = len(text)
            yield b"".join([*pieces, text[position:start]])
            rest = text[start:]
        yield rest

    def redeem(self, element: Element) -> Element | None:
        """The stage that `element` is a stub of: the same object each time. None if it is none."""
        stage = self._stages.get(element.get(self._attribute))
        self.unredeemed -= stage is not None
        return stage

    def _stub(self, stage: bytes) -> bytes:
        if hash(stage) not in self._seen:
            self._seen.add(hash(stage))
            return stage
        if stage not in self._stubs:
            self._stubs[stage] = self._new_stub(stage)
        self.unredeemed += self._stubs[stage] is not None
        return self._stubs[stage] or stage

    def _new_stub(self, stage: bytes) -> bytes | None:
        """None for a stage that leans on its document's encoding or namespace prefixes."""
        if not stage.isascii() or b"xmlns" in stage:
            return None
        wrapped = b'<repeat xmlns="%s">%s</repeat>' % (NAMESPACE.encode(), stage)
        try:
            [element] = etree.fromstring(wrapped, etree.XMLParser(**PARSER_OPTIONS))
        except (etree.XMLSyntaxError, ValueError):
            return None
        number = str(len(self._stages))
        self._stages[number] = element
        # With as many line ends, so that messages still name the right line.
        return f'<Stage {self._attribute}="{number}"/>'.encode() + b"\n" * stage.count(b"\n")
