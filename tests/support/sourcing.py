"""A feeder with roofs, its database and its providers, on a clock that the test sets."""

import threading
from contextlib import closing
from datetime import date

import pytest

from hpd.config import load_config
from hpd.connectors.sources.providers import Providers
from hpd.core.quantities import Quantity
from hpd.jobs.fetch import fetch_forecasts
from hpd.store.runs import read_runs
from tests.support.providers import FakeProviders
from tests.support.publishing import rows
from tests.support.site import write_config

DAY = date(2026, 1, 15)
NOW = 1768428420  # 23:07 in Berlin on the evening before


class Pauses(threading.Event):
    """Records each wait instead of sitting it out."""

    def __init__(self):
        super().__init__()
        self.seconds = []

    def wait(self, timeout=None):
        self.seconds += [timeout] if timeout else []
        return self.is_set()


class Site:
    def __init__(self, folder, database, providers):
        self.folder, self.database, self.providers = folder, database, providers
        self.now, self.stop = NOW, Pauses()
        providers.now = lambda: self.now
        self.configure()

    def configure(
        self, *, timezone="Europe/Berlin", place=(52.52, 13.405), roofs=((4, 30, 180),), **sources
    ):
        houses = "".join(
            f'[[houses]]\nid = "roof{n}"\nr_k_per_kw = 3\n'
            f"pv_kwp = {kwp}\npv_tilt_deg = {tilt}\npv_azimuth_deg = {azimuth}\n"
            for n, (kwp, tilt, azimuth) in enumerate(roofs)
        )
        path = write_config(self.folder, houses + self.providers.toml(**sources), timezone=timezone)
        located = f"latitude = {place[0]}\nlongitude = {place[1]}" if place else ""
        path.write_text(path.read_text().replace("latitude = 40.7\nlongitude = -74.0", located))
        self.config = load_config(path)
        self.providers.timezone = self.config.timezone

    def ask(self, name, quantity, start=None, end=None):
        """The one series that a provider gives, by default for the next two days."""
        start = self.now if start is None else start
        providers = Providers(self.config, self.database, self.now, self.stop)
        self.remarks = providers.remarks
        asked = Quantity.OUTDOOR_TEMP_C if quantity == Quantity.GHI_W_M2 else quantity
        found = providers.ask(name, asked, start, end or start + 2 * 86400)
        [series] = [series for key, series in found.items() if key.quantity == quantity]
        return series

    def fetch(self, day=DAY, *, fall_back=False):
        return fetch_forecasts(
            self.config, self.database, day, now=self.now, fall_back=fall_back, stop=self.stop
        )

    @property
    def runs(self):
        with self.database.read() as connection:
            return read_runs(connection, date.min, date.max)

    @property
    def alerts(self):
        return rows(self.database, "SELECT code, subject FROM alerts ORDER BY id")


@pytest.fixture
def providers():
    with closing(FakeProviders(now=lambda: NOW)) as server:
        yield server


@pytest.fixture
def site(tmp_path, database, providers):
    return Site(tmp_path, database, providers)
