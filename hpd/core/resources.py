"""What hpd needs of its installation and its interpreter."""

import gc
from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).parents[1]


def bundled(folder: Literal["migrations", "config"]) -> Path:
    """A folder at the top of a checkout, or inside the package once that is installed."""
    installed = _PACKAGE / "bundled" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder


def collect_garbage_rarely() -> None:
    """At Python's own pace, collecting takes a third of an import, and of building a model."""
    gc.set_threshold(100_000)
