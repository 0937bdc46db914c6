"""Looking through the shipped instruments, and through an offline copy of the NRL."""

from collections.abc import Sequence
from pathlib import Path

from metrology.core.errors import NotFoundError
from metrology.formats.files import load_path
from metrology.formats.metadata.nrl import browse_nrl
from metrology.response.instruments import (
    INSTRUMENTS,
    CatalogueModel,
    NominalValue,
    find_instrument,
)
from metrology.response.model import Role
from metrology.services.catalogue.response_file import read_channels
from metrology.services.views import Page, StageView, View


class ModelView(View):
    """A shipped instrument. Each value's `origin` is "published" or "assumed"."""

    model: str
    role: Role
    description: str
    aliases: list[str]
    values: list[NominalValue]
    stages: list[StageView]


class NrlAnswer(View):
    key: str
    description: str


class NrlView(View):
    """Where `keys` lead: to a question and its answers, or to a response as the library has it."""

    keys: list[str]
    question: str | None = None
    answers: Sequence[NrlAnswer] = ()
    description: str | None = None
    stages: Sequence[StageView] = ()


#: A digitiser needs a rate, but none of the values shown depends on it.
_ANY_RATE_HZ = 100.0


def list_models() -> Page[ModelView]:
    return Page[ModelView].of([_view(instrument) for instrument in INSTRUMENTS])


def show_model(model: str) -> ModelView:
    """The shipped instrument of this name, in any of its spellings."""
    instrument = find_instrument(model)
    if instrument is None:
        known = ", ".join(instrument.model for instrument in INSTRUMENTS)
        raise NotFoundError(f"the catalogue has no model {model!r}", f"choose from {known}")
    return _view(instrument)


def browse_library(root: Path, keys: Sequence[str]) -> NrlView:
    node = browse_nrl(root, keys)
    if node.response is None:
        answers = [NrlAnswer(key=item.key, description=item.description) for item in node.choices]
        return NrlView(keys=list(node.keys), question=node.question, answers=answers)
    responses = [c.response for c in read_channels(load_path(node.response.path)) if c.response]
    stages = [StageView.of(stage) for response in responses[:1] for stage in response.stages]
    return NrlView(keys=list(node.keys), description=node.response.description, stages=stages)


def _view(instrument: CatalogueModel) -> ModelView:
    return ModelView(
        model=instrument.model,
        role=instrument.role,
        description=instrument.description,
        aliases=list(instrument.aliases),
        values=list(instrument.values),
        stages=list(map(StageView.of, instrument.stages(sample_rate_hz=_ANY_RATE_HZ))),
    )
