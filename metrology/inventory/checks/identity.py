"""Rules on the codes and dates of one network, station or channel epoch."""

import re

from metrology.core.time import Span, format_time
from metrology.inventory.checks.rule import CheckRule, Fault, Faults
from metrology.inventory.epochs import ChannelEpoch, Epoch, NetworkEpoch

_CODE_FORMS = {1: ("network", "{1,2}", "1 or 2"), 2: ("station", "{1,5}", "1 to 5")}
_CODE_FORMS[4] = ("channel", "{3}", "3")
_WRITTEN_CODE = re.compile(r'<[^>]*? code="([^"]*)"')


def code_is_not_seed(epoch: Epoch) -> Faults:
    level, length, words = _CODE_FORMS[len(epoch.codes)]
    code = epoch.codes[-1]
    # The reader trims a code, but other programs meet it as it was written.
    if (written := _WRITTEN_CODE.match(epoch.xml)) and written[1].strip() == code:
        code = written[1]
    if not re.fullmatch(f"[A-Z0-9]{length}", code):
        yield Fault(f"The {level} code {code!r} is not {words} capitals or digits.", {"code": code})


def location_is_not_seed(epoch: Epoch) -> Faults:
    if isinstance(epoch, ChannelEpoch) and not re.fullmatch("[A-Z0-9]{0,2}", epoch.id.location):
        code = epoch.id.location
        yield Fault(
            f"The location code {code!r} is not up to 2 capitals or digits.", {"code": code}
        )


def epoch_has_no_length(epoch: Epoch) -> Faults:
    start, end = epoch.span.start, epoch.span.end
    if start and start == end:
        yield Fault(f"The epoch starts and ends at {format_time(start)}.")
    elif start and end and end < start:
        yield Fault(
            f"The epoch ends at {format_time(end)}, before it starts at {format_time(start)}."
        )
    elif start and Span(end=start).end is None:
        yield Fault(f"The epoch starts at {format_time(start)}, a date that stands for never.")


def start_is_missing(epoch: Epoch) -> Faults:
    if epoch.span.start is None and not isinstance(epoch, NetworkEpoch):
        yield Fault("The epoch has no start date, so it is taken to reach back for ever.")


IDENTITY_RULES: tuple[CheckRule[Epoch], ...] = (
    CheckRule(
        "invalid_code",
        "error",
        code_is_not_seed,
        "Use the code that the miniSEED records carry, in Latin capitals and digits.",
        (101, 201, 301),
    ),
    CheckRule(
        "invalid_location",
        "error",
        location_is_not_seed,
        "Use the location code that the miniSEED records carry, or an empty one.",
        (302,),
    ),
    CheckRule(
        "empty_epoch",
        "error",
        epoch_has_no_length,
        "Correct the dates, or remove the epoch.",
        (110, 210, 310),
    ),
    CheckRule(
        "missing_start",
        "warning",
        start_is_missing,
        "Enter the date on which recording began.",
        (210, 310),
    ),
)
