"""An offline copy of the Nominal Response Library, version 1 or 2: a tree of questions.

ObsPy's NRL client is not used because it hands back only its own objects, and these lose parts of
a StationXML stage. This module finds the file, and the product's own readers read it.
"""

import configparser
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from metrology.core.errors import InputError, NotFoundError
from metrology.formats.files import load_path
from metrology.formats.text import decode_text


@dataclass(frozen=True)
class NrlChoice:
    """An answer, which leads to another question or, if `is_response`, to a response file."""

    key: str
    description: str
    path: Path
    is_response: bool


@dataclass(frozen=True)
class NrlNode:
    """Where `keys` lead: to a `question` with its `choices`, or to a `response`."""

    keys: tuple[str, ...]
    question: str = ""
    choices: tuple[NrlChoice, ...] = ()
    response: NrlChoice | None = None


def browse_nrl(root: Path, keys: Sequence[str], category: str | None = None) -> NrlNode:
    """Follow `keys`, in any case, from the top. They may leave out a first key of `category`."""
    root = root.parent if root.name == "index.txt" else root
    if not (root / "index.txt").is_file():
        raise InputError(
            f"{root} is not a copy of the NRL: it has no index.txt",
            "unpack the library and give its top folder",
        )
    node = _read_question(root, root / "index.txt", ())
    if category and not (keys and _find_choice(node, keys[0])):
        keys = (category, *keys)
    for key in keys:
        node = _follow(root, node, key)
    return node


def _find_choice(node: NrlNode, key: str) -> NrlChoice | None:
    exact = [choice for choice in node.choices if choice.key == key]
    loose = [c for c in node.choices if c.key.casefold().split() == key.casefold().split()]
    return next(iter(exact + loose), None)


def _follow(root: Path, node: NrlNode, key: str) -> NrlNode:
    place = " > ".join(("NRL", *node.keys))
    if node.response:
        raise InputError(f"{place} is already a response", f"leave out the key {key!r}")
    choice = _find_choice(node, key)
    if choice is None:
        known = ", ".join(repr(choice.key) for choice in node.choices)
        raise NotFoundError(f"{place} has no key {key!r}", f"choose from {known}")
    if not choice.path.resolve().is_relative_to(root.resolve()) or not choice.path.is_file():
        raise NotFoundError(
            f"{place} > {choice.key} leads to {choice.path.name}, which is not in this copy",
            "fetch the whole library",
        )
    keys = (*node.keys, choice.key)
    if choice.is_response:
        return NrlNode(keys, response=choice)
    return _read_question(root, choice.path, keys)


def _read_question(root: Path, path: Path, keys: tuple[str, ...]) -> NrlNode:
    index = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        index.read_string(decode_text(load_path(path)))
    except configparser.Error:
        raise InputError(
            f"{path} is not an NRL index file", f"fetch a fresh copy of the library into {root}"
        ) from None
    question, choices = "", []
    for key in index.sections():
        entry = {name: text.strip().strip("\"'") for name, text in index[key].items()}
        target = entry.get("path") or entry.get("xml") or entry.get("resp")
        if key.casefold() == "main":
            question = entry.get("question", "")
        elif target and "\0" not in target:
            description = entry.get("description", "")
            choices.append(NrlChoice(key, description, path.parent / target, "path" not in entry))
    return NrlNode(keys, question, tuple(choices))
