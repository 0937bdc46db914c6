"""The TOML file of a network's own health limits.

max_gaps = 20                  # every channel
[kind.rtss]                    # one kind
full_scale_counts = 2048
[network.D0]                   # one network; [network.D0.rtss] is one kind in it
gain_percent = 8
[channel."D0.PET.*.SH?"]       # a pattern
kind = "rtss"
"""

import difflib
import math
import tomllib
from dataclasses import asdict
from typing import Any, NoReturn

from metrology.core.blob import Blob
from metrology.core.errors import InputError
from metrology.core.ids import EVERYTHING, Pattern
from metrology.formats.text import decode_text
from metrology.health.diagnoses import DIAGNOSES
from metrology.health.kinds import SensorKind
from metrology.health.limits import Override, Policy
from metrology.health.thresholds import DEFAULTS, Limits

_EXAMPLES: dict[str, Any] = {**asdict(Limits()), "kind": "rtss", "ignore": True}


def read_policy(blob: Blob) -> Policy:
    """Later sections win: every channel, kinds, networks, and patterns from vague to exact."""
    try:
        document = tomllib.loads(decode_text(blob).replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{blob.name} is not TOML: {error}", "correct that line") from None
    reader = _LimitsReader(blob.name)
    kinds, networks, channels = (reader.tables(document, k) for k in ("kind", "network", "channel"))
    overrides = [reader.override(document, EVERYTHING, "the top")]
    for name, values in kinds.items():
        overrides.append(reader.override(values, EVERYTHING, f"[kind.{name}]", reader.kind(name)))
    for code, values in networks.items():
        own_kinds = {kind: values.pop(kind) for kind in DEFAULTS if type(values.get(kind)) is dict}
        overrides.append(reader.override(values, Pattern(code), f"[network.{code}]"))
        for kind, own in own_kinds.items():
            overrides.append(reader.override(own, Pattern(code), f"[network.{code}.{kind}]", kind))
    patterns = [
        reader.override(v, Pattern.parse(p), f'[channel."{p}"]') for p, v in channels.items()
    ]
    return Policy((*overrides, *sorted(patterns, key=_exactness)))


def _exactness(override: Override) -> int:
    return sum(character not in "*?" for code in override.pattern for character in code)


class _LimitsReader:
    def __init__(self, file_name: str) -> None:
        self._file_name = file_name

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self._file_name}: {problem}")

    def tables(self, document: dict[str, Any], key: str) -> dict[str, dict[str, Any]]:
        found = document.pop(key, {})
        if type(found) is not dict or not all(type(table) is dict for table in found.values()):
            self.refuse(f"{key} must head sections; write [{key}.NAME] and the limits under it")
        return found

    def kind(self, name: object) -> SensorKind:
        if (known := next((kind for kind in DEFAULTS if kind == str(name).lower()), None)) is None:
            self.refuse(f"{name!r} is not a kind of channel; use one of {', '.join(DEFAULTS)}")
        return known

    def override(
        self, table: dict[str, Any], pattern: Pattern, where: str, only: SensorKind | None = None
    ) -> Override:
        values = {key: self._value(key, value, where) for key, value in table.items()}
        kind, ignore = values.pop("kind", None), values.pop("ignore", None)
        if only and (kind or ignore is not None):
            self.refuse(f"kind and ignore cannot stand in {where}; put them under a pattern")
        if values.get("low_hz", 0) >= values.get("high_hz", math.inf):
            self.refuse(f"low_hz is not under high_hz in {where}; exchange them")
        return Override(pattern, values, only, kind, ignore)

    def _value(self, key: str, value: Any, where: str) -> Any:
        if key not in _EXAMPLES:
            if type(value) is dict:
                self.refuse(f'{where} has a section {key}; quote a pattern, as [channel."A.B.*.*"]')
            close = difflib.get_close_matches(key, _EXAMPLES, 1)
            hint = f"did you mean {close[0]}?" if close else "the manual lists them"
            self.refuse(f"{key} in {where} is not a limit; {hint}")
        if key == "kind":
            return self.kind(value)
        if key == "muted":
            codes = value if type(value) is list else [value]
            if wrong := [code for code in codes if type(code) is not str or code not in DIAGNOSES]:
                self.refuse(f"muted in {where} has {wrong[0]!r}; list codes of findings")
            return tuple(codes)
        if type(_EXAMPLES[key]) is bool:
            if type(value) is not bool:
                self.refuse(f"{key} in {where} is {value!r}; write true or false")
        elif type(value) not in (int, float) or not 0 <= value < 1e18:
            self.refuse(f"{key} in {where} is {value!r}; write a number of 0 or more")
        return value
