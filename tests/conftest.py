"""Fixtures for every test."""

import os
from pathlib import Path

import pytest

from tests.environment import missing

# Tests run side by side, so a numerical library's own threads would only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of public records and metadata."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        missing("the public data folder ../shared/data")
    return folder
