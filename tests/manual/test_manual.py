"""The manual says what the product does."""

import os
import re
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from metrology.cli.main import root_command
from metrology.store.tables import metadata

ROOT = Path(__file__).resolve().parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
BREAK = "-- end of block --"


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    script, expected = [], []
    for language, text in blocks(ROOT / "docs/tutorial.md"):
        if language == "sh":
            script.append(f"{text}echo '{BREAK}'")
            expected.append([])
        else:
            expected[-1] += text.splitlines()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ran = subprocess.run(
        ["bash", "-euc", "\n".join(script)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr
    for lines, printed in zip(expected, ran.stdout.split(BREAK)[:-1], strict=True):
        assert [line for line in lines if line not in printed] == [], printed

    [query] = [
        text for language, text in blocks(ROOT / "docs/architecture.md") if language == "sql"
    ]
    with closing(sqlite3.connect(tmp_path / "metrology-demo/demo.db")) as connection:
        # Two poles before the swap, and two after it.
        assert len(connection.execute(query).fetchall()) == 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_option_exists(page):
    shell = "\n".join(text for language, text in blocks(page) if language == "sh").replace(
        "\\\n", " "
    )
    for line in re.findall(r"^metrology (.*)", shell, re.MULTILINE):
        command, words = root_command(), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {name for item in command.params for name in (*item.opts, *item.secondary_opts)}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_diagram_has_every_table():
    [diagram] = [
        text for language, text in blocks(ROOT / "docs/architecture.md") if language == "mermaid"
    ]
    assert {
        name for pair in re.findall(r"(\w+) \S+--\S+ (\w+) :", diagram) for name in pair
    } == set(metadata.tables)
