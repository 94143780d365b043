"""A generated feeder of any size, and the time and memory of a real hpd command on it."""

import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpd.config import load_config
from hpd.simulation.demo.weather import write_history
from hpd.store.database import Database
from hpd.store.parameters import add_versions, read_versions, record_configured

ZONE_HOUSES = 100
DAY = date(2025, 1, 21)
HISTORY_DAYS = 60

_SETTINGS = """houses_file = "houses.csv"
[site]
name = "Generated feeder"
timezone = "Europe/Berlin"
[database]
url = "sqlite:///hpd.db"
[tariff]
periods = [
    { from = "23:00", to = "07:00", price_per_kwh = 0.5 },
    { from = "17:00", to = "21:00", price_per_kwh = 1.5 },
]
"""
_FULL_HOUSE = """[house_defaults]
heats_water = true
floor_area_m2 = 130
performance = [
    [-7, 35, 12.5, 4.2], [2, 35, 14.5, 3.9], [7, 35, 16.5, 3.7],
    [-7, 55, 11.5, 5.5], [2, 55, 13.5, 5.3], [7, 55, 15.0, 5.1],
]
"""


class Usage(NamedTuple):
    seconds: float
    peak_mb: float  # resident, of the command and its workers together


def write_feeder(
    folder: Path, houses: int, extra: str = "", *, peak_price: float = 10, full: bool = False
) -> Path:
    """Houses like the paper's, in zones of a hundred. Return the config's path.

    The ``full`` house has a datasheet and hot water, and `learn_full_houses` adds the rest.
    """
    ranges = {
        "r_k_per_kw": (2.6, 3.3),
        "c_kwh_per_k": (4, 6),
        "tank_r_k_per_kw": (2.2, 2.8),
        "tank_c_kwh_per_k": (4.8, 5.8),
        "power_kw": (4.2, 5.2),
    }
    low, high = np.array([*ranges.values()]).T
    values = np.random.default_rng(0).uniform(low, high, (houses, len(ranges)))
    rows = [["id", "zone", *ranges]]
    rows += [[f"h{n:05}", f"z{n // ZONE_HOUSES:03}", *row] for n, row in enumerate(values.round(2))]
    (folder / "houses.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    zones = "".join(
        f'[[zones]]\nid = "{zone}"\ncapacity_kw = 600\npeak_price_per_kw = {peak_price}\n'
        for zone in sorted({row[1] for row in rows[1:]})
    )
    (folder / "hpd.toml").write_text(_SETTINGS + zones + _FULL_HOUSE * full + extra)
    return folder / "hpd.toml"


def learn_full_houses(config_path: Path) -> None:
    """As if fits had found walls, sun and daily gains in each house, and a floor in every third."""
    config = load_config(config_path)
    houses, long_ago = (
        list(config.houses.values()),
        config.grid(DAY - timedelta(HISTORY_DAYS)).start,
    )
    found = {"mass_share": 0.6, "solar_m2": 3.5, "evening_gain_kw": 0.3, "gain_kw": 0.3}
    with closing(Database.open(config.database)) as database, database.write() as connection:
        record_configured(connection, houses, long_ago)
        fits = [
            replace(
                own,
                version=2,
                origin="fit",
                parameters=replace(own.parameters, floor_share=0.8 * (n % 3 == 0), **found),
            )
            for n, [own] in enumerate(read_versions(connection, config.houses).values())
        ]
        add_versions(connection, fits)


def write_past(config_path: Path) -> None:
    """Generated weather, load and forecasts, up to `DAY`."""
    config = load_config(config_path)
    with closing(Database.open(config.database)) as database:
        write_history(config, database, DAY - timedelta(days=HISTORY_DAYS), DAY, seed=0)


def run_hpd(folder: Path, *arguments: object, python: str | Path = sys.executable) -> Usage:
    command = [str(python), "-m", "hpd", "--config", "hpd.toml", *map(str, arguments)]
    began, peak_mb = time.perf_counter(), 0.0
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak_mb = max(peak_mb, _resident_mb(process.pid))
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"hpd {arguments[0]} ended with status {process.returncode}.")
    return Usage(time.perf_counter() - began, peak_mb)


def _resident_mb(pid: int) -> float:
    with suppress(OSError, IndexError):  # it may end at any moment
        own_kb = int(Path(f"/proc/{pid}/status").read_text().split("VmRSS:")[1].split()[0])
        lists = Path(f"/proc/{pid}/task").glob("*/children")
        children = [int(child) for path in lists for child in path.read_text().split()]
        return own_kb * 1024 / 1e6 + sum(map(_resident_mb, children))
    return 0
