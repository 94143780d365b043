"""One daemon to a database. The lock dies with its process, so none is ever left stale."""

import fcntl
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from sqlalchemy import Connection, text
from sqlalchemy.exc import SQLAlchemyError

from hpd.errors import HpdError
from hpd.store.database import Database, DatabaseError

_TRY_LOCK = text(f"SELECT pg_try_advisory_lock({0x687064_02})")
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


class _FileLock:
    """On a file beside the database: closing any handle on that itself would undo SQLite's."""

    def __init__(self, database: Database, path: Path) -> None:
        self._database = database
        try:
            self._file = Path(f"{path.resolve()}.lock").open("ab")  # noqa: SIM115
        except OSError as error:
            raise HpdError(f"Cannot open {error.filename}: {error.strerror}.") from None

    def hold(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise AlreadyRunning(self._database) from None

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
