"""Schema versions, through Alembic."""

import threading
from typing import TYPE_CHECKING

from sqlalchemy import Connection, inspect, text

from hpd.core.errors import HpdError
from hpd.core.resources import bundled

if TYPE_CHECKING:
    from alembic.config import Config

_POSTGRES_LOCK = 0x687064_01
_alembic_in_use = threading.Lock()  # it keeps the running migration in module globals


def known_versions() -> list[str]:
    """Every schema version, oldest first. A migration's file name begins with its version."""
    return sorted(path.name[:4] for path in bundled("migrations").glob("versions/[0-9]*.py"))


def stored_version(connection: Connection) -> str | None:
    """The database's version, or None if it is empty. One from a newer hpd is refused."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    version: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if version is not None and version not in known_versions():
        raise HpdError(
            f"The database has schema version {version}, from a newer hpd; this one knows up to "
            f"{known_versions()[-1]}. Install the newer hpd, or restore a backup."
        )
    return version


def check(connection: Connection) -> bool:
    """Return whether the database is empty. Raise if it is older or newer than this hpd."""
    version = stored_version(connection)
    if version not in (None, known_versions()[-1]):
        raise HpdError(
            f"The database has schema version {version}, and this hpd needs "
            f"{known_versions()[-1]}. Back it up, then run `hpd db upgrade`."
        )
    return version is None


def upgrade(connection: Connection) -> None:
    if connection.dialect.name == "postgresql":
        connection.execute(text(f"SELECT pg_advisory_xact_lock({_POSTGRES_LOCK})"))
    if stored_version(connection) != known_versions()[-1]:
        from alembic import command

        with _alembic_in_use:
            command.upgrade(alembic_config(connection), "head")


def alembic_config(connection: Connection) -> "Config":
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(bundled("migrations")).replace("%", "%%"))
    return config
