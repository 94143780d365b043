"""How fast readings get from a real Mosquitto into the database.

    python benchmarks/telemetry.py [--houses 1000] [--minutes 30] [--database URL]

Each made-up house sends one message a minute with three readings. The minutes follow each other as
fast as hpd stores them, each as one burst.
"""

import argparse
import json
import logging
import resource
import shutil
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from measuring import ZONE_HOUSES
from sqlalchemy import func, select

from hpd.config import Config, load_config
from hpd.connectors.mqtt import Broker, Message
from hpd.connectors.telemetry.collector import Collector
from hpd.connectors.telemetry.topics import listen
from hpd.core.logs import configure_logging
from hpd.core.timegrid import MINUTE
from hpd.store.database import Database
from hpd.store.schema import readings

VALUES = {"indoor_temp_c": 20.5, "tank_temp_c": 41.0, "heat_pump_kw": 3.2}
PATIENCE_S = 60


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    settings = folder / "mosquitto.conf"
    settings.write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 100000\n"
    )
    program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    with subprocess.Popen([program, "-c", settings], stderr=subprocess.DEVNULL) as process:
        try:
            yield port
        finally:
            process.terminate()


def make_config(folder: Path, houses: int, port: int, url: str) -> Config:
    tables = [
        f'[site]\ntimezone = "UTC"\n[database]\nurl = "{url}"',
        f'[mqtt]\nhost = "127.0.0.1"\nport = {port}',
        *(
            f'[[zones]]\nid = "z{zone}"\ncapacity_kw = 600\npeak_price_per_kw = 10'
            for zone in range(-(-houses // ZONE_HOUSES))
        ),
        "[house_defaults]\nr_k_per_kw = 3\nc_kwh_per_k = 5\npower_kw = 5",
        "tank_r_k_per_kw = 2.4\ntank_c_kwh_per_k = 5",
        *(f'[[houses]]\nid = "h{n}"\nzone = "z{n // ZONE_HOUSES}"' for n in range(houses)),
        *(
            f'[[telemetry.topics]]\ntopic = "home/{{house}}"\nquantity = "{name}"\npath = "{name}"'
            for name in VALUES
        ),
    ]
    (folder / "hpd.toml").write_text("\n".join(tables))
    return load_config(folder / "hpd.toml")


def measure(config: Config, database: Database, minutes: int) -> list[tuple[float, float]]:
    """For each minute, the seconds taken to receive its readings and to store them."""
    assert config.mqtt
    now, body, seconds = int(time.time()), json.dumps(VALUES).encode(), []
    collector = Collector(config, database, now=lambda: now)
    with closing(Broker(config.mqtt)) as hpd, closing(Broker(config.mqtt)) as houses:
        listen(hpd, collector)
        for broker in (hpd, houses):
            broker.start()
            while not broker.is_connected:
                time.sleep(0.1)
            broker.retain([Message("ready", b"")])  # confirmed after any subscriptions
        for _ in range(minutes):
            began = time.perf_counter()
            houses.retain(Message(f"home/{house}", body) for house in config.houses)  # at QoS 1
            while collector.waiting < len(VALUES) * len(config.houses):
                if time.perf_counter() - began > PATIENCE_S:
                    raise SystemExit("Readings went missing.")
                time.sleep(0.005)
            received = time.perf_counter()
            collector.flush()
            seconds.append((received - began, time.perf_counter() - received))
            now += MINUTE
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--houses", type=int, default=1000)
    parser.add_argument("--minutes", type=int, default=30)
    parser.add_argument("--database", default="sqlite:///hpd.db", help="an empty one")
    options = parser.parse_args()
    configure_logging(logging.ERROR)
    with tempfile.TemporaryDirectory() as name, mosquitto(Path(name)) as port:
        config = make_config(Path(name), options.houses, port, options.database)
        with closing(Database.open(config.database)) as database:
            cpu_before_s = time.process_time()
            seconds = measure(config, database, options.minutes)
            cpu_s = (time.process_time() - cpu_before_s) / options.minutes
            with database.read() as connection:
                stored = connection.scalar(select(func.count()).select_from(readings))
    print(f"stored {stored:,} of {len(VALUES) * options.houses * options.minutes:,} readings")
    for step, times in zip(("receive", "store"), zip(*seconds, strict=True), strict=True):
        print(f"{step} a minute: median {statistics.median(times):.2f} s, most {max(times):.2f} s")
    print(f"processor time a minute, the senders' included: {cpu_s:.2f} s")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")


if __name__ == "__main__":
    main()
