"""Gathering the faults of an input, so that one refusal lists them all."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from metrology.core.errors import ConflictError, InputError, MetrologyError, NotFoundError

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Reading stops after this many faults: such a file is not what it was taken for.
MOST_FAULTS = 500
_OF_THE_INPUT = (InputError, ConflictError, NotFoundError)


class Refusals:
    """The faults found so far. Leaving a `with` block raises them as one error.

    An error that ends the block early, such as a file that is cut short, is listed last.
    """

    def __init__(self) -> None:
        self._faults: dict[str, MetrologyError] = {}

    def __enter__(self) -> "Refusals":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._faults and (error is None or isinstance(error, _OF_THE_INPUT)):
            self._keep(error)
            raise self._as_one() from None

    @property
    def faults(self) -> list[MetrologyError]:
        return list(self._faults.values())

    def add(self, error: MetrologyError) -> None:
        self._keep(error)
        if len(self._faults) > MOST_FAULTS:
            raise self._as_one() from None

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Note the refusal of one row, stage or file, and go on after the block."""
        try:
            yield
        except _OF_THE_INPUT as error:
            self.add(error)

    def _keep(self, error: MetrologyError | None) -> None:
        for fault in error.faults if error else ():
            self._faults.setdefault(str(fault), fault)

    def _as_one(self) -> MetrologyError:
        faults = self.faults
        if len(faults) == 1:
            return faults[0]
        count = f"more than {MOST_FAULTS}" if faults[MOST_FAULTS:] else len(faults)
        listed = " ".join(f"({n}) {fault}." for n, fault in enumerate(faults[:MOST_FAULTS], 1))
        kind = type(faults[0]) if len(set(map(type, faults))) == 1 else InputError
        error = kind(f"{count} faults: {listed}")
        error.parts = tuple(faults)
        return error


def each(read: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`read` of every item or, if any is refused, one refusal that lists the faults of all."""
    results = []
    with Refusals() as refusals:
        for item in items:
            try:
                results.append(read(item))
            except _OF_THE_INPUT as error:
                refusals.add(error)
    return results
