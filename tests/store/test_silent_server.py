"""PostgreSQL behind a proxy that stops answering, and closes nothing."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from sqlalchemy import text

from hpd.config.system import DatabaseSettings
from hpd.store.database import Database, DatabaseError, resolve_url
from hpd.store.lock import AlreadyRunning, daemon_lock
from tests.support.proxy import Proxy
from tests.support.waiting import wait_for


@pytest.fixture
def proxy(postgres):
    with closing(Proxy(postgres.port)) as proxy:
        yield proxy


@pytest.fixture
def database(postgres, proxy):
    url = resolve_url(DatabaseSettings(url=postgres.new_database())).set(port=proxy.port)
    with closing(Database(url, wait_s=1)) as database:
        yield database


def fails(call):
    """In a thread, so that a call that hangs fails the test instead of hanging it."""
    threads = ThreadPoolExecutor()
    error = threads.submit(call).exception(timeout=60)
    threads.shutdown()
    return error


def succeeds(call):
    """Sooner or later: a busy machine may miss the short wait of these tests."""

    def attempt():
        with suppress(DatabaseError):
            return [call()]

    return wait_for(attempt)[0]


def ask(database, query="SELECT 1"):
    with database.read() as connection:
        return connection.scalar(text(query))


@pytest.mark.parametrize("stage", ["checkout", "statement", "commit"])
def test_every_wait_ends_and_the_database_is_used_again_on_its_return(database, proxy, stage):
    def write():
        reach("checkout")
        with database.write() as connection:
            reach("statement")
            connection.execute(text("SELECT 1"))
            reach("commit")

    def reach(name):
        if name == stage:
            proxy.fall_silent()

    succeeds(lambda: ask(database))
    assert isinstance(fails(write), DatabaseError)
    proxy.recover()
    assert succeeds(lambda: ask(database)) == 1


def test_the_daemon_is_not_ousted_by_its_own_dead_session(database, proxy):
    with closing(daemon_lock(database)) as lock, closing(daemon_lock(database)) as rival:
        succeeds(lock.hold)
        proxy.fall_silent()
        assert isinstance(fails(lock.hold), DatabaseError)
        proxy.recover()
        succeeds(lock.hold)
        with pytest.raises(AlreadyRunning):
            succeeds(rival.hold)


def test_both_ends_probe_an_idle_connection_unless_the_url_says_otherwise(database):
    url = database.url.update_query_dict({"keepalives_idle": "7"})
    with closing(Database(url)) as other, other.read() as connection:
        ours = connection.connection.driver_connection.info.get_parameters()
        theirs = connection.scalar(text("SHOW tcp_keepalives_idle"))
    assert (ours["keepalives_idle"], ours["tcp_user_timeout"], theirs) == ("7", "60000", "30")
