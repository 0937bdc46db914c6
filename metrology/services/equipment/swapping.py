"""The visits of one step: a swap, a removal and a data sheet."""

from metrology.services.database import Database, Signature
from metrology.services.equipment.steps import NewSheet, Removal, Replacement
from metrology.services.equipment.visits import record_visit
from metrology.services.views import ChangeResult


def swap(database: Database, step: Replacement, signature: Signature) -> ChangeResult:
    """Record that an instrument was put in, in the place of any that was there."""
    new = step.equipment
    subject = f"{step.pattern}: {step.role} {new.name} {new.serial or ''}".rstrip()
    return record_visit(database, [step], signature, "swap", subject)


def remove(database: Database, step: Removal, signature: Signature) -> ChangeResult:
    """Record that an instrument was taken out. Its channels have no epoch until the next one."""
    return record_visit(database, [step], signature, "remove", f"{step.pattern}: {step.role}")


def enter_datasheet(database: Database, step: NewSheet, signature: Signature) -> ChangeResult:
    """Give the instrument that is already there a new nominal response, or only a new gain."""
    return record_visit(database, [step], signature, "datasheet", f"{step.pattern}: {step.role}")
