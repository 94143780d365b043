"""One daemon to a database. The lock dies with its process, so none is ever left stale."""

import fcntl
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Protocol

from sqlalchemy import Connection, text
from sqlalchemy.exc import SQLAlchemyError

from hpd.errors import HpdError
from hpd.store.database import Database, DatabaseError

_KEY = 0x687064_02
_TRY_LOCK = text(f"SELECT pg_try_advisory_lock({_KEY})")
_IS_HELD = text(
    "SELECT count(*) FROM pg_locks JOIN pg_database ON oid = database "
    f"WHERE datname = current_database() AND locktype = 'advisory' AND objid = {_KEY} AND granted"
)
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
            with suppress(SQLAlchemyError):
                session.invalidate()  # back in the pool, it would keep the lock
                session.close()

    def _connect(self) -> Connection:
        self._session = session = self._database.engine.connect()
        session.execution_options(isolation_level="AUTOCOMMIT")
        session.exec_driver_sql(f"SET application_name = '{self._name}'")
        return session
