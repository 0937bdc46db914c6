"""Which of a chain's values a fit moves: the pendulum's, and those that the engineer frees."""

import re
from collections.abc import Mapping
from dataclasses import replace

from metrology.calibration.chain import PENDULUM, Chain, Factor
from metrology.calibration.projection import Unknown
from metrology.core.errors import InputError
from metrology.response.roots import format_root

#: The relative standard uncertainty assumed for each root that is held at its stored value.
HELD_SPREAD = 0.01
#: A freed root is tied to its start only by this factor of e, so that it cannot run away.
FREE_SPREAD = 1.0
_ADDED = re.compile(r"(pole|zero)=-?(\d+\.?\d*(?:e-?\d{1,2})?)")


def unknowns_of(chain: Chain, tied: Mapping[str, float], held_spread: float) -> list[Unknown]:
    """The pendulum free, the factors in `tied` tied by their spreads, and the others held."""
    return [
        Unknown(key, value)
        if factor.name == PENDULUM
        else Unknown(key, value, tied.get(factor.name, held_spread), factor.name not in tied)
        for factor in chain.factors
        for key, value in factor.nominal.items()
    ]


def described(factor: Factor) -> str:
    return f"{factor.name} ({format_root(factor.roots[0])} rad/s)"


def freed(chain: Chain, wanted: str | None) -> tuple[Chain, dict[str, float]]:
    """Read a list such as "pole1,zero=0.3": stored roots by name, and missing ones in rad/s.

    Gives the chain with the missing roots added to the sensor, and the spreads of all those named.
    """
    names: list[str] = []
    words = [word.strip().lower() for word in (wanted or "").split(",") if word.strip()]
    added = [match for word in words if (match := _ADDED.fullmatch(word))]
    # As many poles as zeros leave the plateau flat; any other root lies above it.
    fast = sum(1 if match[1] == "pole" else -1 for match in added) != 0
    for match in added:
        is_pole, rad_s = match[1] == "pole", float(match[2])
        if (fast and rad_s <= chain.pendulum.rad_s) or (is_pole and not rad_s):
            raise InputError(
                f"with only {match[0]} added, the response has no flat passband",
                "add a slow pole together with a zero, such as pole=0.3,zero=0",
            )
        if not rad_s:
            chain = replace(
                chain,
                origin_zeros=chain.origin_zeros + 1,
                added_origin_zeros=chain.added_origin_zeros + 1,
            )
            continue
        names.append(f"added_{match[1]}{len(names) + 1}")
        root = Factor(names[-1], (complex(-rad_s),), is_pole, fast, chain.pendulum.stage, True)
        chain = replace(chain, factors=(*chain.factors, root))
    stored = {f.name: f for f in chain.factors[1:] if not f.added}
    for word in (word for word in words if not _ADDED.fullmatch(word)):
        if word not in stored:
            choices = [*map(described, stored.values()), "pole=RAD_S", "zero=RAD_S"]
            raise InputError(f"there is no root {word!r} to free", f"give {', '.join(choices)}")
        names.append(word)
    return chain, dict.fromkeys(names, FREE_SPREAD)
