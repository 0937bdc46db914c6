"""Whether two spellings are one instrument. Every way into the registry asks here."""

from collections.abc import Iterable
from typing import NamedTuple

from metrology.equipment.facts import EquipmentRole, ModelSpelling
from metrology.inventory.epochs import Equipment
from metrology.inventory.spellings import make_key, model_key, serial_key


class InstrumentKey(NamedTuple):
    """`make` is empty unless several makers have that model and serial."""

    role: EquipmentRole
    model: str
    serial: str
    make: str = ""


class Identities:
    """The models' recorded spellings, and the makes of the instruments seen so far.

    An instrument is a role, a model and a serial. The make counts only if two makers have both
    of those in common, so a file that leaves it out still means the same instrument.
    """

    def __init__(self, models: Iterable[ModelSpelling] = ()) -> None:
        self._models = {
            (model.role, model_key(model.spelling)): model_key(model.equipment.name)
            for model in models
        }
        self._makes: dict[InstrumentKey, set[str]] = {}

    def learn(self, role: EquipmentRole, equipment: Equipment | None) -> None:
        if equipment and equipment.identity and (make := make_key(equipment.manufacturer)):
            self._makes.setdefault(self._without_make(role, equipment), set()).add(make)

    def model(self, role: EquipmentRole, equipment: Equipment | None) -> str:
        """The same for all spellings of one model; empty if no model is named."""
        key = model_key(equipment.name) if equipment else ""
        return self._models.get((role, key), key)

    def key(self, role: EquipmentRole, equipment: Equipment | None) -> InstrumentKey | None:
        """Equal for one instrument; None without a real serial."""
        if equipment is None or equipment.identity is None:
            return None
        key = self._without_make(role, equipment)
        is_shared = len(self._makes.get(key, ())) > 1
        return key._replace(make=make_key(equipment.manufacturer)) if is_shared else key

    def is_ambiguous(self, role: EquipmentRole, equipment: Equipment) -> bool:
        """Whether the make is left out although several makers have that model and serial."""
        key = self.key(role, equipment)
        return key is not None and not key.make and len(self._makes.get(key, ())) > 1

    def _without_make(self, role: EquipmentRole, equipment: Equipment) -> InstrumentKey:
        return InstrumentKey(role, self.model(role, equipment), serial_key(equipment.serial))
