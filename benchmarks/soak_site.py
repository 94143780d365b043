"""The soak's installation: the real daemon and servers, with simulated houses and providers."""

import math
from contextlib import ExitStack, closing, suppress
from datetime import date
from pathlib import Path
from typing import Any

import requests
from measuring import write_feeder

from hpd.config import load_config
from hpd.core.timegrid import DAY, HOUR, Stamp
from hpd.store.database import Database
from tests.daemon.stepped import Daemon, Ended
from tests.support.broker import Mosquitto
from tests.support.needs import free_port
from tests.support.postgres import Postgres
from tests.support.providers import FakeProviders
from tests.support.proxy import Proxy
from tests.support.publishing import Hook
from tests.support.relays import Shelly

_RELAYS = 10
_POSTGRES_WAIT_S = 2
_TOKEN = "soak" * 10
_TABLES = """
[planning]
slot_minutes = 60
effort = "quick"
deadline_seconds = 1
[executor]
workers = 1
[guard]
max_replans_per_day = 1
[risk]
window_days = 14
[learning]
window_days = 4
[mqtt]
host = "127.0.0.1"
port = {broker_port}
[publish]
mqtt = true
relays = [{{ kind = "shelly", topic = "relay/{{house}}", houses = {relayed} }}]
[web]
port = {web_port}
operator_token = "{token}"
[alerts.webhook]
url = "{hook}"
"""


class Site:
    def __init__(
        self, stack: ExitStack, folder: Path, houses: int, first: date, *, on_postgres: bool
    ) -> None:
        def opened(server: Any) -> Any:
            return stack.enter_context(closing(server))

        self.folder = folder
        self.clock_error_s = 0  # of the daemon's clock
        self.providers = opened(FakeProviders(lambda: self.now, "Europe/Berlin"))
        self.hook, self.mosquitto = opened(Hook()), opened(Mosquitto(folder))
        self.broker_link = opened(Proxy(self.mosquitto.port))
        self.postgres = opened(Postgres()) if on_postgres else None
        self.database_link = opened(Proxy(self.postgres.port)) if self.postgres else None
        self.relays = {f"h{n:05}": Shelly(lambda: self.now) for n in range(min(houses, _RELAYS))}
        self.mosquitto.client("relay/+/rpc", self._hear_command)
        self._configure(houses)
        self.now: Stamp = self.config.grid(first).start + 12 * HOUR
        self.database = opened(Database.open(self.config.database))
        if self.postgres and self.database_link:  # only the daemon goes through the proxy
            self._edit_config(f":{self.postgres.port}/", f":{self.database_link.port}/")

        self.daemon: Any = None
        self.starts = 0
        self.sent: set[tuple[str, Stamp]] = set()
        self.accepted: set[tuple[str, Stamp]] = set()  # readings, by house and time
        self.in_memory: set[tuple[str, Stamp]] = set()  # those of them that wait for the database
        self.died_in_memory = 0
        self._told_error_s = 0
        stack.callback(self.kill)

    def step(self, now: Stamp) -> None:
        """Let the time come. Start the daemon if it is not running, as systemd would."""
        self.now, shown = now, now + self.clock_error_s
        for _ in range(2):
            if not self.daemon:
                self.daemon = Daemon(self.folder, shown, _POSTGRES_WAIT_S)
                self.starts += 1
            try:
                action = "step" if self.clock_error_s == self._told_error_s else "set_clock"
                self.daemon.ask(action, shown, ["guard", "heartbeat"])
            except Ended:
                self.kill()
            else:
                break
        self._told_error_s = self.clock_error_s

    def kill(self) -> None:
        """Readings that were waiting for the database are then lost, as the manual says."""
        if self.daemon:
            self.daemon.close()
        self.daemon = None
        self.accepted -= self.in_memory
        self.died_in_memory += len(self.in_memory)
        self.in_memory = set()

    def send_readings(self) -> None:
        """Over HTTP, since that says which were accepted."""
        time = self.now + self.clock_error_s
        room_c = round(20.5 + math.sin(math.tau * self.now / DAY), 2)
        reading = {"quantity": "indoor_temp_c", "value": room_c, "time": time}
        self.sent |= (sent := {(house, time) for house in self.config.houses})
        with suppress(requests.ConnectionError):
            answer = requests.post(
                f"http://127.0.0.1:{self.config.web.port}/api/readings",
                json=[reading | {"house": house} for house in self.config.houses],
                headers={"Authorization": f"Bearer {_TOKEN}"},
                timeout=60,
            ).json()
            assert answer["accepted"] == len(self.config.houses), answer
            self.accepted |= sent
            self.in_memory |= sent

    def await_storage(self) -> None:
        """Call this while the database works. From then on, no reading may be lost."""
        with suppress(Ended):
            if self.daemon:
                self.daemon.ask("perform", "store readings")
                self.in_memory = set()

    def _configure(self, houses: int) -> None:
        tables = _TABLES.format(
            broker_port=self.broker_link.port,
            relayed=list(self.relays),
            web_port=free_port(),
            token=_TOKEN,
            hook=self.hook.url,
        )
        sources = self.providers.toml(
            temperature=["open-meteo", "met-norway"],
            prices=["energy-charts", "tariff"],
            surcharge_per_kwh=0.2,
            timeout_seconds=1,
        )
        path = write_feeder(self.folder, houses, tables + sources)
        self._edit_config("[site]", "[site]\nlatitude = 52.5\nlongitude = 13.4")
        url = self.postgres.new_database() if self.postgres else f"sqlite:///{self.folder}/hpd.db"
        self._edit_config("sqlite:///hpd.db", url)
        self.config = load_config(path)

    def _edit_config(self, old: str, new: str) -> None:
        path = self.folder / "hpd.toml"
        path.write_text(path.read_text().replace(old, new))

    def _hear_command(self, client: Any, message: Any) -> None:
        self.relays[message.topic.split("/")[1]].hear(client, message.payload)
