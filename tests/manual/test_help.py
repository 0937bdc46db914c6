"""What --help shows."""

import re

from metrology.cli.main import root_command
from tests.conftest import CommandLine


def all_commands(command, words=()):
    yield words
    for name, below in getattr(command, "commands", {}).items():
        yield from all_commands(below, (*words, name))


def test_a_flag_is_shown_without_a_type(capsys):
    cli = CommandLine(capsys)
    texts = {words: cli.text(*words, "--help") for words in all_commands(root_command())}
    assert [words for words, text in texts.items() if re.search("<bool>|BOOLEAN", text)] == []
    assert re.search(r"--json +Print one", texts["calibrate", "step"])
    assert re.search(r"--db +PATH_OR_URL", texts["calibrate", "step"])
