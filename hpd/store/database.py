"""Open the database, bring it up to date, and hand out transactions."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, IntegrityError

from hpd.config.system import DatabaseSettings
from hpd.core.errors import HpdError, InputError
from hpd.store import migrate

_SQLITE_WAIT_S = 30
_POSTGRES_WAIT_S = 60
_UPGRADE_WAIT_S = 6 * 3600  # one statement may rewrite all the readings


class DatabaseError(HpdError):
    """The database is down, locked, full or damaged. No transaction is half stored."""


class Database:
    """Safe to share between threads."""

    def __init__(self, url: URL, *, wait_s: float | None = None, durable: bool = True) -> None:
        """``wait_s`` bounds the wait for SQLite's lock, or for each of PostgreSQL's answers.

        A SQLite file that is not ``durable`` never waits for the disk, and a power cut may ruin it.
        """
        self.url = url
        if self.path:
            self.engine = _sqlite(url, wait_s or _SQLITE_WAIT_S, durable)
        else:
            self.engine = _postgres(url, wait_s or _POSTGRES_WAIT_S)
        self._writer = self.engine.execution_options(writes=True)

    @classmethod
    def open(cls, settings: DatabaseSettings) -> Self:
        """Connect, and create the tables on first use. Refuse any other schema version."""
        database = cls(resolve_url(settings))
        with database.read() as connection:
            is_new = migrate.check(connection)
        if is_new:
            database.upgrade()
        return database

    @classmethod
    @contextmanager
    def to_read(cls, settings: DatabaseSettings) -> Iterator[tuple[Self, bool]]:
        """Also yield whether it exists. If not, it is not made: an empty one stands in for it."""
        url = resolve_url(settings)
        with ExitStack() as stack:
            exists = url.drivername != "sqlite" or _may_exist(Path(str(url.database)))
            if exists:
                database = stack.enter_context(closing(cls(url)))
                with database.read() as connection:
                    exists = not migrate.check(connection)
            if not exists:
                folder = Path(stack.enter_context(TemporaryDirectory(prefix="hpd-")))
                database = stack.enter_context(closing(cls.at(folder / "hpd.db")))
            yield database, exists

    @classmethod
    def at(cls, path: Path, *, durable: bool = True) -> Self:
        """Open a SQLite file of hpd's own, and bring it up to date."""
        database = cls(URL.create("sqlite", database=str(path)), durable=durable)
        database.upgrade()
        return database

    @property
    def path(self) -> Path | None:
        """The file, if this is SQLite."""
        return Path(str(self.url.database)) if self.url.drivername == "sqlite" else None

    @property
    def name(self) -> str:
        """What to call it in a message: never with a password."""
        return name_of(self.url)

    def upgrade(self) -> None:
        with ExitStack() as stack:
            patient = self
            if not self.path:
                patient = stack.enter_context(closing(type(self)(self.url, wait_s=_UPGRADE_WAIT_S)))
            migrate.upgrade(stack.enter_context(patient.write()))

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self._explained(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction: all of it is stored, or none."""
        with self._explained(), self._writer.begin() as connection:
            yield connection

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (DBAPIError, sqlite3.Error) as error:
            cause = str(getattr(error, "orig", error)).strip().splitlines()[0]
            if isinstance(error, IntegrityError):
                cause += ". Another hpd may have written the same thing: try again"
            raise DatabaseError(f"The database {self.name} failed: {cause}.") from error


def name_of(url: URL) -> str:
    if url.drivername == "sqlite":
        return str(url.database)
    return url.set(query={}).render_as_string(hide_password=True)


def resolve_url(settings: DatabaseSettings) -> URL:
    advice = (
        "Set database.url or HPD_DATABASE_URL to sqlite:///FILE or postgresql://USER@HOST/DATABASE."
    )
    try:
        url = make_url(settings.url.get_secret_value())
    except (ArgumentError, ValueError):
        raise InputError(f"The database URL cannot be read. {advice}") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        password = settings.password.reveal() if settings.password else None
        return url.set(drivername="postgresql+psycopg", password=password)
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InputError(f"The database must be a SQLite file or PostgreSQL. {advice}")
    return URL.create("sqlite", database=str(Path(str(url.database)).absolute()))


def _may_exist(path: Path) -> bool:
    try:
        return path.exists()
    except PermissionError:
        return True


def _sqlite(url: URL, wait_s: float, durable: bool) -> Engine:
    folder = Path(str(url.database)).parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DatabaseError(f"Cannot make {folder} for the database: {error.strerror}.") from None
    # A write empties the page cache of every other connection, so the last one used is quickest.
    engine = create_engine(
        url, connect_args={"timeout": wait_s}, max_overflow=-1, pool_use_lifo=True
    )

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        connection.isolation_level = None  # so that `begin` decides, and DDL is covered too
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA journal_size_limit = 67108864")
        connection.execute("PRAGMA foreign_keys = ON")
        if not durable:
            connection.execute("PRAGMA synchronous = OFF")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer queues for the lock at once. One that read first would fail without waiting.
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def _postgres(url: URL, wait_s: float) -> Engine:
    try:
        from hpd.store.postgres import postgres_engine
    except ImportError:
        raise InputError("PostgreSQL needs its driver: install hpd's postgres extra.") from None
    return postgres_engine(url, wait_s)
