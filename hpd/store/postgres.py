"""Connections to PostgreSQL on which no wait is endless.

Keep-alive probes find a host that has vanished. They do not find a proxy, a pooler or a frozen
server whose kernel still answers them, and libpq has no time-out for that. So hpd has its own.
"""

import math
from typing import Any

import psycopg
from sqlalchemy import URL, Engine, create_engine, event

_CONNECT_S = 5
_KEEP_ALIVE = {"idle": 30, "interval": 10, "count": 3}
_UNACKNOWLEDGED_MS = 60_000
_IDLE_MINUTES = 15


class _Connection(psycopg.Connection[Any]):
    wait_s: float

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        """psycopg waits here for every answer: to a statement, a commit or a rollback."""
        try:
            return super().wait(gen, *arguments, **{"timeout": self.wait_s} | options)
        except psycopg.errors._WaitTimeout:
            self.pgconn.finish()  # in mid-exchange it is of no more use
            raise psycopg.OperationalError(f"it did not answer within {self.wait_s:g} s") from None


def postgres_engine(url: URL, wait_s: float) -> Engine:
    """The URL's own parameters come before hpd's."""
    # No limit to the pool's overflow, so no thread waits for another's connection.
    engine = create_engine(url, pool_pre_ping=True, max_overflow=-1)
    defaults = {
        "connect_timeout": min(_CONNECT_S, math.ceil(wait_s)),
        "tcp_user_timeout": _UNACKNOWLEDGED_MS,
        **{f"keepalives_{name}": value for name, value in _KEEP_ALIVE.items()},
    }
    # So that the server, too, lets go of a vanished hpd, and of the locks that it held.
    on_server = [f"SET tcp_keepalives_{name} = {value}" for name, value in _KEEP_ALIVE.items()]
    on_server.append(f"SET tcp_user_timeout = {_UNACKNOWLEDGED_MS}")
    # Behind a proxy it cannot tell that, so it ends what hpd has given up on.
    on_server.append(f"SET statement_timeout = {round(2000 * wait_s)}")
    on_server.append(f"SET idle_in_transaction_session_timeout = '{_IDLE_MINUTES}min'")

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: Any, _record: Any, arguments: Any, parameters: Any) -> _Connection:
        connection = _Connection.connect(*arguments, **defaults | parameters)
        connection.wait_s = wait_s
        connection.execute("; ".join(on_server))
        connection.commit()
        return connection

    return engine
