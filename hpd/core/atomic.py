"""Files that are whole or absent, whenever hpd is stopped."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def drafted(path: Path, folder: Path | None = None) -> Iterator[Path]:
    """Yield a new name in ``folder``, by default beside ``path``, whose file then becomes it."""
    draft = (folder or path.parent) / f".{uuid.uuid4().hex}.draft"
    try:
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, content: bytes, drafts: Path | None = None) -> None:
    with drafted(path, drafts) as draft:
        draft.write_bytes(content)
