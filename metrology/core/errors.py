"""The errors that a user is meant to read."""

from typing import Self


class MetrologyError(Exception):
    """A refusal. Nothing has been changed.

    `message` names the object and the offending value, and `remedy` says what to do about it.
    As text, the error is both on one line.
    """

    code = "refused"
    #: The faults that the message lists, if there are several; see `core.refusals`.
    parts: tuple["MetrologyError", ...] = ()

    def __init__(self, message: str = "", remedy: str = "") -> None:
        super().__init__(message)
        self.message, self.remedy = message, remedy

    def __str__(self) -> str:
        return f"{self.message}; {self.remedy}" if self.remedy else str(self.message)

    @property
    def faults(self) -> tuple["MetrologyError", ...]:
        return self.parts or (self,)

    def at(self, where: object) -> Self:
        """The same error, with the file, row or channel that it concerns put first."""
        return type(self)(f"{where}: {self.message}", self.remedy)


class InputError(MetrologyError):
    """A file, value or record is not what the operation needs."""

    code = "bad_input"


class UnknownFormatError(InputError):
    """A file is in none of the formats that can be read."""


class NotFoundError(MetrologyError):
    """The named channel, instrument or calibration is not known."""

    code = "not_found"


class ConflictError(MetrologyError):
    """The change contradicts what is already recorded."""

    code = "conflict"


class LimitError(MetrologyError):
    """The input is past one of the limits in `metrology.core.limits`."""

    code = "too_large"


class AccessError(MetrologyError):
    """The user may not do this."""

    code = "forbidden"


class StorageError(MetrologyError):
    """The database or an output file cannot be read or written."""

    code = "storage"
