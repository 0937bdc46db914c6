"""Telling the user what a file leaves unsaid, and which option settles it."""

from metrology.core.findings import Finding
from metrology.equipment.chain import Doubt
from metrology.response.stage import Stage


def as_refusal(doubt: Doubt) -> tuple[str, str]:
    """The message and the remedy."""
    channel = doubt.channel
    if doubt.about == "port":
        return (
            f"{channel}: the logger's ports have different responses, "
            "and nothing says which is used",
            f"give {' or '.join(f'--port {name}' for name in doubt.ports)}, or the response",
        )
    if doubt.about == "sign":
        return (
            f"{channel}: the file has a negative gain, and does not say whether the instrument or "
            "the site's cable is reversed",
            "give --sign-owner instrument or --sign-owner site, here or with "
            f"`metrology adopt {channel}`",
        )
    first, last = doubt.stages[0].number, doubt.stages[-1].number
    return (
        f"{channel}: the file does not say whose {', '.join(map(_described, doubt.stages))} "
        f"{'is' if first == last else 'are'}, and the response depends on it",
        f"give --sensor-stages {first - 1} for the logger "
        f"or --sensor-stages {last} for the sensor, "
        f"here or with `metrology adopt {channel}`, which can also name a separate preamplifier",
    )


def as_finding(doubt: Doubt) -> Finding:
    message, remedy = as_refusal(doubt)
    message = message.removeprefix(f"{doubt.channel}: ")
    return Finding("owner_assumed", "warning", str(doubt.channel), message, remedy)


def _described(stage: Stage) -> str:
    roots = stage.analogue_roots
    poles = f", poles: {len(roots.poles)}" if roots and roots.poles else ""
    return f"stage {stage.number} (gain {stage.gain or 0:g}{poles})"
