"""An installation with all its surroundings, and the check that every house got its plans."""

import json
from contextlib import closing

from hpd.config import load_config
from hpd.connectors.publish.payload import payload
from hpd.core.timegrid import HOUR, MINUTE, ONE_DAY, days
from hpd.report.status import Status
from hpd.store.database import Database
from hpd.store.plans import read_plan
from tests.daemon.stepped import Daemon, read_log
from tests.support.history import SHORT_MEMORY
from tests.support.providers import FakeProviders
from tests.support.publishing import rows
from tests.support.site import write_config
from tests.support.waiting import wait_for


class Winter:
    """The daemon starts at noon of ``first``. `day` is the last day that should have a plan."""

    def __init__(self, folder, mosquitto, hook, first, *, url=None, planning=""):
        self.folder, self.hook, self.first, self.day = folder, hook, first, first
        self._clock_error_s = 0
        self.providers = FakeProviders(now=lambda: self.now - self._clock_error_s)
        tables = [
            SHORT_MEMORY,
            mosquitto.table,
            self.providers.toml(temperature=["open-meteo", "met-norway"]),
            f'[publish]\nmqtt = true\n[web]\nport = 0\n[alerts.webhook]\nurl = "{hook.url}"',
        ]
        path = write_config(folder, "\n".join(tables), planning=planning)
        path.write_text(path.read_text().replace("sqlite:///hpd.db", url or "sqlite:///hpd.db"))
        self.config = load_config(path)
        self.database = Database.open(self.config.database)
        self.subscriber = mosquitto.client("hpd/+/plan/+")
        self.now = self.config.grid(first).start + 12 * HOUR
        self.daemon = Daemon(folder, self.now)
        self.step(self.now)

    def step(self, now):
        self.now = now
        self.daemon.ask("step", now)

    def set_clock(self, now):
        """Set the daemon's clock. The providers keep theirs."""
        self.now, self._clock_error_s = now, self._clock_error_s + now - self.now
        self.daemon.ask("set_clock", now)

    def wait(self, minutes):
        self.step(self.now + minutes * MINUTE)

    def evening(self):
        self.day += ONE_DAY
        self.step(self.config.planning_time(self.day))

    def morning(self):
        self.step(self.config.grid(self.day).start + 40 * MINUTE)

    def night(self):
        self.evening()
        self.morning()

    def restart(self):
        self.daemon.close()
        self.daemon = Daemon(self.folder, self.now)

    def edit(self, *pairs, reload=True):
        """Replace each old text by its new one in the config."""
        path = self.folder / "hpd.toml"
        for old, new in pairs:
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new))
        if reload:
            self.daemon.ask("reload")

    def status(self):
        with self.database.read() as connection:
            return Status.read(connection, self.config, self.now)

    def logged(self, words):
        return [line["event"] for line in read_log(self.folder) if words in line["event"]]

    def plan(self, day=None):
        with self.database.read() as connection:
            return read_plan(connection, "z1", day or self.day)

    @property
    def alerts(self):
        """The codes that reached the webhook."""
        return {document["code"] for document in self.hook.documents}

    def check(self, *, revised=0):
        """One plan a day, whole, in files and on the broker; and each day settled once."""
        planned = list(days(self.first, self.day))
        expected = {
            (house.house, day): payload(plan, house)
            for day, plan in zip(planned, map(self.plan, planned), strict=True)
            for house in plan.houses
        }
        assert [document["mode"] for document in expected.values()] == ["schedule"] * 3 * len(
            planned
        )

        def heard():
            latest = self.subscriber.latest().items()
            return {topic: json.loads(body) for topic, body in latest if body}

        topics = {
            f"hpd/{house}/plan/{day}": document for (house, day), document in expected.items()
        }
        wait_for(lambda: heard() == topics, lambda: self.wait(0), most_s=60)
        for (house, day), document in expected.items():
            file = self.folder / f"plans/{day}/{house}.json"
            assert json.loads(file.read_bytes()) == document
            slots = len(document["predicted"]["indoor_c"]) - 1
            assert len(file.with_suffix(".csv").read_text().splitlines()) == 1 + slots
        assert len(list(self.folder.glob("plans/2*/*"))) == 2 * len(expected)

        counts = {
            "plans": len(planned) + revised,
            "runs WHERE job = 'plan'": len(planned) + revised,
            "house_plans": 3 * (len(planned) + revised),
            "runs WHERE job = 'settle' GROUP BY day ORDER BY 1 DESC LIMIT 1": 1,
            "v_house_days": 3 * (len(planned) - 1),
        }
        for table, count in counts.items():
            assert rows(self.database, f"SELECT count(*) FROM {table}") == [(count,)], table
        assert all("run_id" in line for line in read_log(self.folder) if line["event"] == "planned")

    def close(self):
        with closing(self.database), closing(self.providers):
            self.daemon.close()
