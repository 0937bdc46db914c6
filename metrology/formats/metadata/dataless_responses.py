"""The response blockettes of a SEED volume, in the form in which a RESP file gives them.

ObsPy's reader is not used for these because it loses data: it drops the whole response of a
channel that refers to the dictionary (blockette 60), has a filter without a decimation, or has a
polynomial without a gain.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from metrology.core.errors import InputError
from metrology.formats.metadata.fields import read_count
from metrology.formats.metadata.resp_blockettes import STAGE_FIELD, TWINS, Blockette

#: A blockette's number, and its bytes after the length.
RawBlockette = tuple[int, bytes]

_NAME, _UNITS = "name", "units"


@dataclass(frozen=True)
class _Rows:
    """As many rows as the field before says, each with `columns` numbers of `width` characters."""

    columns: int
    width: int = 12


_BOUNDS = dict.fromkeys(range(9, 14), 12)
#: For each field, by its number in the SEED manual, its width or its kind.
_LAYOUTS: dict[int, dict[int, int | str | _Rows]] = {
    53: {3: 1, 4: 2, 5: _UNITS, 6: _UNITS, 7: 12, 8: 12, 9: 3, 10: _Rows(4), 14: 3, 15: _Rows(4)},
    54: {3: 1, 4: 2, 5: _UNITS, 6: _UNITS, 7: 4, 8: _Rows(2), 10: 4, 11: _Rows(2)},
    55: {3: 2, 4: _UNITS, 5: _UNITS, 6: 4, 7: _Rows(5)},
    56: {3: 2},
    57: {3: 2, 4: 10, 5: 5, 6: 5, 7: 11, 8: 11},
    58: {3: 2, 4: 12, 5: 12, 6: 2},
    61: {3: 2, 4: _NAME, 5: 1, 6: _UNITS, 7: _UNITS, 8: 4, 9: _Rows(1, 14)},
    62: {3: 1, 4: 2, 5: _UNITS, 6: _UNITS, 7: 1, 8: 1, **_BOUNDS, 14: 3, 15: _Rows(2)},
}


class _Cursor:
    def __init__(self, body: bytes, where: str) -> None:
        self.rest, self._where = body.decode("latin-1"), where

    def take(self, width: int) -> str:
        if len(self.rest) < width:
            raise InputError(f"{self._where}: a blockette ends early", "fetch a whole copy")
        taken, self.rest = self.rest[:width], self.rest[width:]
        return taken.strip()

    def count(self, width: int) -> int:
        return read_count(self.take(width) or "0", self._where)

    def text(self) -> str:
        taken, _, self.rest = self.rest.partition("~")
        return taken.strip()


@dataclass
class Dictionary:
    """A volume's units (blockette 34) and shared responses (41 to 48), by their keys."""

    units: dict[int, str] = field(default_factory=dict)
    responses: dict[int, list[RawBlockette]] = field(default_factory=dict)

    @classmethod
    def of(cls, blockettes: Iterable[RawBlockette], name: str) -> "Dictionary":
        found = cls()
        for kind, body in blockettes:
            cursor = _Cursor(body, f"{name}, blockette {kind}")
            if kind == 34:
                key = cursor.count(3)
                found.units[key] = cursor.text()
            elif kind in TWINS:
                # A filter too long for one blockette goes on in another with the same key.
                entries = found.responses.setdefault(cursor.count(4), [])
                entries += [] if (kind, body[4:]) in entries else [(kind, body[4:])]
        return found

    def resolved(self, blockettes: Sequence[RawBlockette], where: str) -> list[Blockette]:
        """One channel's response blockettes, with each reference replaced by what it refers to."""
        found: list[Blockette] = []
        for kind, body in blockettes:
            if kind == 60:
                found += self._referred(_Cursor(body, where), where)
            elif kind in _LAYOUTS:
                found.append(self._decoded(kind, _Cursor(body, where), where))
        return _with_long_filters_joined(found)

    def signal_units(self, channel_body: bytes, where: str) -> str | None:
        """Those that blockette 52 names after its comment."""
        cursor = _Cursor(channel_body, where)
        cursor.text()
        return self._unit(cursor) or None

    def _referred(self, cursor: _Cursor, where: str) -> Iterator[Blockette]:
        for _ in range(cursor.count(2)):
            stage = cursor.take(2)
            for key in [cursor.count(4) for _ in range(cursor.count(2))]:
                if key not in self.responses:
                    raise InputError(
                        f"{where}: stage {stage} refers to response {key}, which is not in the "
                        "dictionary"
                    )
                for kind, body in self.responses[key]:
                    yield self._decoded(TWINS[kind], _Cursor(body, where), where, stage)

    def _decoded(self, kind: int, cursor: _Cursor, where: str, stage: str = "") -> Blockette:
        """A dictionary's entry, which is given its `stage`, has a name in place of that field."""
        if stage and kind != 61:
            cursor.text()
        fields: dict[int, list[str]] = {}
        for number, form in _LAYOUTS[kind].items():
            if stage and number == STAGE_FIELD[kind]:
                fields[number] = [stage]
            elif isinstance(form, _Rows):
                count = read_count(fields[number - 1][0], where)
                if kind == 61:
                    count = min(count, len(cursor.rest) // form.width)
                fields[number] = [
                    " ".join(
                        [str(row), *(cursor.take(form.width) or "0" for _ in range(form.columns))]
                    )
                    for row in range(count)
                ]
            elif isinstance(form, int):
                fields[number] = [cursor.take(form) or "0"]
            elif form == _UNITS:
                fields[number] = [self._unit(cursor)]
            else:
                cursor.text()
        placed = {number: [(text, where) for text in texts] for number, texts in fields.items()}
        return Blockette(kind, where, placed)

    def _unit(self, cursor: _Cursor) -> str:
        return self.units.get(cursor.count(3), "")


def _with_long_filters_joined(blockettes: list[Blockette]) -> list[Blockette]:
    """Some writers give each part of a long FIR filter the count of the whole."""
    joined: list[Blockette] = []
    for blockette in blockettes:
        last = joined[-1] if joined else None
        if last and last.kind == blockette.kind == 61 and len(last.fields[9]) < last.count(8):
            last.fields[9] += blockette.fields[9]
        else:
            joined.append(blockette)
    return joined
