from contextlib import ExitStack, closing

import pytest

from hpd.config import load_config
from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.connectors.telemetry.collector import Collector
from hpd.store.database import Database
from hpd.web.app import create_app
from hpd.web.server import serve
from hpd.web.service import Service
from tests.support.history import SHORT_MEMORY
from tests.support.lived import live
from tests.support.site import write_config


@pytest.fixture(scope="session")
def lived(tmp_path_factory):
    path = write_config(tmp_path_factory.mktemp("lived"), SHORT_MEMORY + "[web]\nport = 0\n")
    path.write_text(path.read_text().replace("[site]", '[site]\nname = "<b>=1+1</b>/#"'))
    config = load_config(path)
    with closing(Database.open(config.database)) as database:
        yield live(config, database)


@pytest.fixture
def served(lived):
    """Starts a server, by default on the lived feeder. Keywords set keys of [web]."""
    with ExitStack() as stack:

        def start(database=lived.database, *, healthy=True, **web):
            settings = lived.config.web.model_validate({"port": 0} | web)
            config, now = (
                lived.config.model_copy(update={"web": settings}),
                lambda: lived.grid.edge(2),
            )
            start.collector = Collector(config, database, now=now)
            start.schedule = ActiveSchedule(config, database)
            service = Service(
                config, database, start.collector, now, lambda: healthy, start.schedule
            )
            return stack.enter_context(serve(create_app(service), settings))

        yield start
