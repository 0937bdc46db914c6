"""Taking one instrument's stages out of a response file of any format."""

import io
from collections.abc import Callable
from datetime import datetime

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.findings import Finding
from metrology.core.ids import ChannelId
from metrology.core.seed import same_rate
from metrology.core.time import format_time
from metrology.formats.metadata.detect import read_metadata
from metrology.inventory.epochs import ChannelEpoch
from metrology.response.model import Role
from metrology.response.parts import split_response
from metrology.response.stage import Stage

_NAMED_IN_A_REFUSAL = 3
_UNNAMED = ChannelId("XX", "NONE", "", "XXX")


def read_channels(blob: Blob) -> list[ChannelEpoch]:
    """A maker's SAC PZ file may name no channel, and here it needs none."""
    return read_metadata(io.BytesIO(blob.content), blob.name, channel=_UNNAMED).channels


def stages_from_file(
    role: Role,
    blob: Blob,
    channel: ChannelId | None,
    time: datetime | None,
    sample_rate_hz: float | None,
) -> tuple[tuple[Stage, ...], tuple[Finding, ...]]:
    """The role's stages from the one epoch that fits; epochs that agree on them count as one."""
    epochs = read_channels(blob)
    if not any(_part(role, epoch) for epoch in epochs):
        raise InputError(
            f"{blob.name} holds no {role} stages", f"give the {role}'s own response file"
        )
    fitting = _narrowed(epochs, channel, time, sample_rate_hz if role == "logger" else None)
    epoch, stages = fitting[0], _part(role, fitting[0])
    if any(_part(role, other) != stages for other in fitting[1:]):
        raise _ambiguity(role, blob.name, fitting, channel, time)
    if not stages:
        raise InputError(
            f"{epoch.id} ({epoch.span}) in {blob.name} has no {role} stages", "give another file"
        )
    other_role: Role = "logger" if role == "sensor" else "sensor"
    left = _part(other_role, epoch)
    if not left and len(epochs) == 1:
        return stages, ()
    first, last = stages[0].number, stages[-1].number
    taken = f"stage {first}" if first == last else f"stages {first} to {last}"
    message = f"The {role} is {taken} of {epoch.id} ({epoch.span}) in {blob.name}."
    if left:
        message += f" That file's {other_role} stages were not used."
    return stages, (Finding("response_part_taken", "info", str(channel or ""), message),)


def _part(role: Role, epoch: ChannelEpoch) -> tuple[Stage, ...]:
    return split_response(epoch.response)[role == "logger"] if epoch.response else ()


def _narrowed(
    epochs: list[ChannelEpoch],
    channel: ChannelId | None,
    time: datetime | None,
    rate_hz: float | None,
) -> list[ChannelEpoch]:
    """Apply each test, most telling first, unless it would leave nothing."""
    tests: list[Callable[[ChannelEpoch], bool]] = []
    if channel:
        tests += [
            lambda epoch: epoch.id == channel,
            lambda epoch: epoch.id.station == channel.station,
            lambda epoch: epoch.id.channel == channel.channel,
            lambda epoch: epoch.id.channel[1:] == channel.channel[1:],
            lambda epoch: epoch.id.channel[-1:] == channel.channel[-1:],
        ]
    if rate_hz:
        tests.append(lambda epoch: same_rate(epoch.sample_rate_hz or 0.0, rate_hz))
    if time:
        tests.append(lambda epoch: epoch.span.contains(time))
    for test in tests:
        epochs = list(filter(test, epochs)) or epochs
    return epochs


def _ambiguity(
    role: Role,
    name: str,
    epochs: list[ChannelEpoch],
    channel: ChannelId | None,
    time: datetime | None,
) -> InputError:
    listed = ", ".join(f"{epoch.id} ({epoch.span})" for epoch in epochs[:_NAMED_IN_A_REFUSAL])
    if len(epochs) > _NAMED_IN_A_REFUSAL:
        listed += f" and {len(epochs) - _NAMED_IN_A_REFUSAL} more"
    wanted = (f" for {channel}" if channel else "") + (f" at {format_time(time)}" if time else "")
    return InputError(
        f"{name} holds different {role} responses, and no single one{wanted}: {listed}",
        "give a file with only the right one",
    )
