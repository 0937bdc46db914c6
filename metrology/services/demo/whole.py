"""Building the demo from its parts."""

import secrets
import shutil
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

from metrology.core.errors import ConflictError, StorageError
from metrology.core.time import now
from metrology.services.access.accounts import add_user
from metrology.services.database import Database
from metrology.services.demo import audit, calibration, health, processing, registry
from metrology.services.demo.context import Demo
from metrology.services.views import View

_MARKER = "README.txt"
_NOTICE = "Made by `metrology demo`, which replaces this folder. Network XX is synthetic.\n"
_PARTS = {
    "History": registry.play,
    "Calibration": calibration.play,
    "Processing": processing.play,
    "Health": health.play,
    "Audit": audit.play,
}


class BuiltDemo(View):
    db: str
    user: str
    #: New for each demo.
    password: str
    #: What each part found.
    lines: list[str]


def build_demo(folder: Path, say: Callable[[str], None]) -> BuiltDemo:
    _clear(folder)
    lines: list[str] = []

    def tell(line: str) -> None:
        lines.append(line)
        say(f"  {line}")

    with Database(folder / "demo.db") as database:
        demo = Demo(database, folder, now().date() - timedelta(days=1), tell)
        for title, play in _PARTS.items():
            say(title)
            play(demo)
        password = secrets.token_urlsafe(9)
        user = add_user(database, "engineer", "engineer", password, demo.signature)
    return BuiltDemo(db=database.name, user=user.name, password=password, lines=lines)


def _clear(folder: Path) -> None:
    """Only an earlier demo is ever deleted."""
    marker = folder / _MARKER
    try:
        if marker.is_file() and marker.read_bytes() == _NOTICE.encode():
            shutil.rmtree(folder)
        elif folder.exists() and any(folder.iterdir()):
            raise ConflictError(f"{folder} holds other files", "name a new folder with --folder")
        folder.mkdir(parents=True, exist_ok=True)
        marker.write_bytes(_NOTICE.encode())
    except OSError as error:
        raise StorageError(
            f"cannot make {folder}: {error.strerror}", "name another --folder"
        ) from None
