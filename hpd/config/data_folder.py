"""Where the database and the plans are, if the config does not say.

They belong beside the config, or in a service's state folder. Commit 11d5c5e kept them in the
working folder, and left an empty database wherever a command was run. So the one with most in it is
used.
"""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

SYSTEM_CONFIG_FOLDER, _SYSTEM_STATE_FOLDER = Path("/etc/hpd"), Path("/var/lib/hpd")

_HAS_ROWS = "SELECT EXISTS (SELECT 1 FROM series) OR EXISTS (SELECT 1 FROM plans)"


def default_database(config_folder: Path) -> Path:
    return _find("hpd.db", config_folder, lambda path: _has_history(path) and path.stat().st_size)


def default_plan_folder(config_folder: Path) -> Path:
    return _find("plans", config_folder, lambda folder: len(list(folder.glob("????-??-??"))))


def _find(name: str, config_folder: Path, size_of: Callable[[Path], int]) -> Path:
    state = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    if config_folder == SYSTEM_CONFIG_FOLDER:
        state = state or str(_SYSTEM_STATE_FOLDER)
    folders = [Path(state or config_folder), config_folder]
    with suppress(OSError):
        is_another_site = any(b"[[zones]]" in path.read_bytes() for path in Path().glob("*.toml"))
        folders += [] if is_another_site else [Path.cwd()]
    sizes = dict.fromkeys((folder / name for folder in folders), 0)
    for path in sizes:
        with suppress(OSError):
            sizes[path] = size_of(path)
    return max(sizes, key=sizes.__getitem__)


def _has_history(path: Path) -> bool:
    if not (path.is_file() and path.stat().st_size):
        return False
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True, timeout=1)) as database:
            return bool(database.execute(_HAS_ROWS).fetchone()[0])
    except sqlite3.Error:  # locked, damaged or another user's: opening it will say which
        return True
