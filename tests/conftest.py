import os
import shutil
from contextlib import closing

import pytest
import structlog
from hypothesis import settings

from hpd.config.system import DatabaseSettings
from hpd.store.database import Database
from tests.support.postgres import Postgres
from tests.support.site import make_config

# No deadline, since speed is never measured by a test. CI tries the same cases on every run.
settings.register_profile(
    "hpd", max_examples=25, deadline=None, database=None, derandomize=bool(os.environ.get("CI"))
)
settings.load_profile("hpd")


@pytest.fixture(autouse=True)
def _own_surroundings(tmp_path, monkeypatch):
    """No test sees the developer's settings, or writes into the checkout."""
    monkeypatch.chdir(tmp_path)
    for name in ("HPD_CONFIG", "HPD_DATABASE_URL", "NOTIFY_SOCKET", "CREDENTIALS_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)
    yield
    structlog.reset_defaults()


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture
def config(tmp_path):
    return make_config(tmp_path)


@pytest.fixture(scope="session")
def empty_database_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("empty") / "hpd.db"
    Database.at(path).close()
    return path


@pytest.fixture
def database(tmp_path, empty_database_file):
    """The SQLite database that `config` names. A copy is quicker than the migrations."""
    if not (tmp_path / "hpd.db").exists():
        shutil.copy(empty_database_file, tmp_path)
    with closing(Database.at(tmp_path / "hpd.db")) as opened:
        yield opened


@pytest.fixture(params=["sqlite", "postgresql"])
def any_database(request):
    """Runs the test on each of the two."""
    if request.param == "sqlite":
        yield request.getfixturevalue("database")
        return
    url = request.getfixturevalue("postgres").new_database()
    with closing(Database.open(DatabaseSettings(url=url))) as opened:
        yield opened
