"""What was typed into a form, and what is wrong with it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TypeVar

from starlette.datastructures import FormData, UploadFile

from metrology.core.blob import Blob
from metrology.core.errors import InputError, MetrologyError
from metrology.core.time import parse_time
from metrology.formats.tables.cells import ambiguous_mark, parse_number
from metrology_api.errors import status_of
from metrology_api.transfer import read_blob

Choice = TypeVar("Choice", bound=str)


class _InvalidFields(InputError):
    """The fields themselves say what is wrong."""


class Form:
    """Reading a field notes its mistake and goes on, so that all are shown at once.

    Read the fields, call `check`, and only then use the values.
    """

    def __init__(self, data: FormData | Mapping[str, str] | None = None) -> None:
        self._data = FormData(data or {})
        self.mistakes: dict[str, str] = {}
        self.refusal = ""
        self.status = 200

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """A refusal ends the block, and is kept to be shown with what was typed."""
        try:
            yield
        except MetrologyError as error:
            self.refusal, self.status = str(error), status_of(error)

    @contextmanager
    def about(self, name: str) -> Iterator[None]:
        """A refusal within the block is this field's mistake."""
        try:
            yield
        except InputError as error:
            self.mistakes.setdefault(name, str(error))

    def check(self) -> None:
        if self.mistakes:
            many = len(self.mistakes) > 1
            raise _InvalidFields(f"correct the {'fields' if many else 'field'} marked below")

    def typed(self, name: str) -> str:
        """Exactly as it was sent."""
        return next(iter(self.texts(name)), "")

    def texts(self, name: str) -> list[str]:
        return [value for value in self._data.getlist(name) if isinstance(value, str)]

    def text(self, name: str, required: bool = False) -> str:
        text = self.typed(name).strip()
        if required and not text:
            self.mistakes[name] = "this is needed"
        if "\0" in text:
            self.mistakes[name] = "this holds a character that cannot be stored; type it afresh"
        return text

    def lines(self, name: str) -> list[str]:
        return [line.strip() for line in self.text(name).splitlines() if line.strip()]

    def flag(self, name: str) -> bool:
        return bool(self.typed(name))

    def has_any(self, names: Sequence[str]) -> bool:
        return any(self.typed(name) or self.uploads(name) for name in names)

    def choice(self, name: str, choices: Sequence[Choice]) -> Choice:
        """The first is the default."""
        text = self.text(name) or choices[0]
        if text not in choices:
            self.mistakes[name] = f"choose one of {', '.join(choices)}"
        return next((choice for choice in choices if choice == text), choices[0])

    def number(self, name: str, required: bool = False) -> float | None:
        """A decimal comma is understood."""
        if not (text := self.text(name, required)):
            return None
        if (value := parse_number(text)) is None:
            self.mistakes[name] = f"{text!r} is not a number; write it as 12.5"
        elif ambiguous_mark(text) == ",":
            either = f"{text.replace(',', '.')} or {text.replace(',', '')}"
            self.mistakes[name] = f"{text!r} can be read in two ways; write {either}"
        return value

    def time(self, name: str, required: bool = False) -> datetime | None:
        with self.about(name):
            if text := self.text(name, required):
                return parse_time(text)
        return None

    def uploads(self, name: str) -> list[UploadFile]:
        """A file field that was left empty is sent as a file without a name."""
        sent = self._data.getlist(name)
        return [value for value in sent if isinstance(value, UploadFile) and value.filename]

    def file(self, name: str) -> Blob | None:
        with self.about(name):
            return next(map(read_blob, self.uploads(name)), None)
        return None
