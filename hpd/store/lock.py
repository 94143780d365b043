"""One daemon to a database, and one command that plans at a time.

A lock dies with its process, so none is ever left stale.
"""

import fcntl
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Protocol

from sqlalchemy import Connection, text
from sqlalchemy.exc import SQLAlchemyError

from hpd.core.errors import HpdError
from hpd.core.waits import explained
from hpd.store.database import Database, DatabaseError

_KEY = 0x687064_02
_TRY_LOCK = text(f"SELECT pg_try_advisory_lock({_KEY})")
_IS_HELD = text(
    "SELECT count(*) FROM pg_locks JOIN pg_database ON oid = database "
    f"WHERE datname = current_database() AND locktype = 'advisory' AND objid = {_KEY} AND granted"
)
_TRY_PLANNING_LOCK = text(f"SELECT pg_try_advisory_lock({0x687064_03})")
_BETWEEN_TRIES_S = 0.2
_OUTLASTS_A_LOOK_S = 0.2
_END_OWN_DEAD_SESSIONS = text(
    "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity "
    "WHERE application_name = :name AND pid <> pg_backend_pid()"
)


class AlreadyRunning(HpdError):
    def __init__(self, database: Database) -> None:
        super().__init__(f"Another `hpd run` is already using {database.name}. Stop that first.")


class Lock(Protocol):
    def hold(self) -> None:
        """Take the lock, or take it again if it was lost. Raise `AlreadyRunning` if it is taken."""

    def close(self) -> None: ...


def daemon_lock(database: Database) -> Lock:
    return _FileLock(database, database.path) if database.path else _AdvisoryLock(database)


def is_daemon_running(connection: Connection) -> bool:
    if connection.dialect.name == "postgresql":
        return bool(connection.scalar(_IS_HELD))
    try:
        with _lock_file(Path(str(connection.engine.url.database))).open("rb") as file:
            return not _try_lock(file, fcntl.LOCK_SH)
    except OSError:
        return False


@contextmanager
def planning_lock(database: Database) -> Iterator[None]:
    """Wait until no other process holds this lock, and hold it. It cannot be nested.

    Hold it from before the time and the plans in force are read until the new plans are delivered.
    """
    with ExitStack() as stack:
        with explained("Another hpd command is planning. This one waits for it.", after_s=1):
            if database.path:
                _wait_for_file(Path(f"{database.path.resolve()}.planning.lock"), stack)
            else:
                _wait_for_server(database, stack)
        yield


def _wait_for_file(path: Path, stack: ExitStack) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, 0o666)  # another user may own it
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError as error:
        raise HpdError(f"Cannot lock {path}: {error.strerror}.") from None


def _wait_for_server(database: Database, stack: ExitStack) -> None:
    """Ask again and again, since a statement that waited would count as a server gone silent."""
    try:
        session = database.engine.connect()
        stack.callback(_end, session)
        session.execution_options(isolation_level="AUTOCOMMIT")
        while not session.scalar(_TRY_PLANNING_LOCK):
            time.sleep(_BETWEEN_TRIES_S)
    except SQLAlchemyError as error:
        raise DatabaseError(f"The database {database.name} does not answer.") from error


def _end(session: Connection) -> None:
    with suppress(SQLAlchemyError):
        session.invalidate()  # back in the pool, it would keep its lock
        session.close()


def _lock_file(database: Path) -> Path:
    return Path(f"{database.resolve()}.lock")


def _try_lock(file: BinaryIO, kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class _FileLock:
    """On a file beside the database: closing any handle on that itself would undo SQLite's."""

    def __init__(self, database: Database, path: Path) -> None:
        self._database = database
        try:
            self._file = _lock_file(path).open("ab")
        except OSError as error:
            raise HpdError(f"Cannot open {error.filename}: {error.strerror}.") from None

    def hold(self) -> None:
        if not _try_lock(self._file, fcntl.LOCK_EX):
            time.sleep(_OUTLASTS_A_LOOK_S)  # by `is_daemon_running`
            if not _try_lock(self._file, fcntl.LOCK_EX):
                raise AlreadyRunning(self._database)

    def close(self) -> None:
        self._file.close()


class _AdvisoryLock:
    """Held by a session of its own, and so lost when the server restarts.

    A session that hpd has given up may live on in the server, lock and all. It is known by its
    name, and ended, or hpd would take it for another daemon.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._name = f"hpd run {uuid.uuid4().hex}"
        self._session: Connection | None = None

    def hold(self) -> None:
        try:
            session = self._session or self._connect()
            if session.scalar(_TRY_LOCK):
                return
            is_own = session.scalar(_END_OWN_DEAD_SESSIONS, {"name": self._name})
            if session.scalar(_TRY_LOCK):  # the holder may have gone in between
                return
        except SQLAlchemyError as error:
            self.close()
            raise DatabaseError(f"The database {self._database.name} does not answer.") from error
        if is_own:
            raise DatabaseError(f"The database {self._database.name} is ending a dead session.")
        raise AlreadyRunning(self._database)

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            _end(session)

    def _connect(self) -> Connection:
        self._session = session = self._database.engine.connect()
        session.execution_options(isolation_level="AUTOCOMMIT")
        session.exec_driver_sql(f"SET application_name = '{self._name}'")
        return session
