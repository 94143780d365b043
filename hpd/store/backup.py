"""Backups of a SQLite database."""

from contextlib import closing
from pathlib import Path

from hpd.core.atomic import drafted
from hpd.core.errors import InputError
from hpd.store.database import Database


def back_up(database: Database, path: Path) -> None:
    """Copy a SQLite database as it is at one moment, while others go on writing to it."""
    if not database.path:
        raise InputError("Back up PostgreSQL with `pg_dump --format=custom --file=FILE DATABASE`.")
    if not database.path.exists():
        raise InputError(f"There is no database {database.name}. Run this where hpd runs.")
    if path.exists():
        raise InputError(f"{path} exists. Name a new file.")
    try:
        with drafted(path) as draft, database.read() as connection:
            draft.touch(mode=database.path.stat().st_mode & 0o777)  # as private as the original
            with closing(connection.connection.cursor()) as cursor:  # outside any transaction
                cursor.execute("VACUUM INTO ?", [str(draft)])
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
