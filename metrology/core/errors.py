"""The errors that a user is meant to read.

A message is one line that names the object, the offending value and the remedy.
"""


class MetrologyError(Exception):
    """A refusal. Nothing has been changed."""

    code = "refused"


class InputError(MetrologyError):
    """A file, value or record is not what the operation needs."""

    code = "bad_input"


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
