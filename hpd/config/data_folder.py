"""Where the database and the plans are, if the config does not say.

They belong beside the config, or in a service's state folder. hpd 0.1.0 kept them in the working
folder, so data that is there already stays in use.
"""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

SYSTEM_CONFIG_FOLDER, _SYSTEM_STATE_FOLDER = Path("/etc/hpd"), Path("/var/lib/hpd")

_HAS_ROWS = "SELECT EXISTS (SELECT 1 FROM series) OR EXISTS (SELECT 1 FROM house_parameters)"


def default_database(config_folder: Path) -> Path:
    return _find("hpd.db", config_folder, _has_history)


def default_plan_folder(config_folder: Path) -> Path:
    return _find("plans", config_folder, lambda folder: any(folder.glob("????-??-??")))


def _find(name: str, config_folder: Path, is_used: Callable[[Path], bool]) -> Path:
    state = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    if config_folder == SYSTEM_CONFIG_FOLDER:
        state = state or str(_SYSTEM_STATE_FOLDER)
    folders = [Path(state)] if state else []
    with suppress(OSError):
        if not Path("hpd.toml").exists():  # or the data here is another site's
            folders.append(Path.cwd())
    for path in (folder / name for folder in (*folders, config_folder)):
        with suppress(OSError):
            if is_used(path):
                return path
    return Path(state or config_folder) / name


def _has_history(path: Path) -> bool:
    """An empty one is what hpd 0.1.0 left in any folder in which a command was run."""
    if not (path.is_file() and path.stat().st_size):
        return False
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", uri=True, timeout=1)) as database:
            return bool(database.execute(_HAS_ROWS).fetchone()[0])
    except sqlite3.Error:  # locked, damaged or another user's: opening it will say which
        return True
