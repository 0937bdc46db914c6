"""A built network, copied for each test that may change it, and a real browser."""

import shutil

import pytest

from metrology.services.database import open_database
from tests.console import scene
from tests.console.chromium import find_chromium
from tests.environment import missing


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """Only for reading. The restricted station has the first numbers."""
    path = tmp_path_factory.mktemp("console") / "built.db"
    with open_database(path) as database:
        scene.build(database, scene.SECRET, scene.PUBLIC)
    return path


@pytest.fixture
def network(built, tmp_path):
    return shutil.copy(built, tmp_path / "network.db")


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if (program := find_chromium()) is None:
        missing("Chromium, on PATH or at TEST_CHROMIUM,")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program) as opened,
    ):
        yield opened
