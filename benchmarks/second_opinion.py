"""hpd against thermostats in EnergyPlus, for fixed-speed and for modulating heat pumps.

    python benchmarks/second_opinion.py [--days 35] [--seed 0] [--keep FOLDER]

Houses, weather and load are generated, and nothing is fetched. hpd starts with an installer's
figures and no readings, so its first days, in which it only learns, count against it.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from hpd.cli.common import print_figures
from hpd.config import load_config
from hpd.simulation.demo.feeder import synthetic_config
from hpd.simulation.demo.weather import write_history
from hpd.store.database import Database

FIRST, HISTORY_DAYS = date(2025, 1, 6), 45
KINDS = {"Fixed-speed": 1, "Modulating": 0.3}  # by their least speed
_COLUMNS = {
    "Peak kW": ("mean_peak_kw", ".1f"),
    "Total": ("mean_total_cost", ".1f"),
    "Of thermostats'": ("share", ".3f"),
    "kWh": ("mean_heat_pump_kwh", ".0f"),
    "Warm": ("warm_enough_rate", ".3f"),
    "Mean °C": ("mean_indoor_c", ".1f"),
    "Coldest °C": ("min_indoor_c", ".1f"),
    "Upstairs °C": ("upstairs_mean_c", ".1f"),
    "Its coldest": ("upstairs_min_c", ".1f"),
    "Starts": ("starts_per_house_day", ".1f"),
}


def replayed(folder: Path, kind: str, days: int, seed: int) -> list[dict[str, Any]]:
    (folder := folder / kind).mkdir(parents=True)
    keys = f"[house_defaults]\nheats_water = true\nmin_speed = {KINDS[kind]}"
    path, last = folder / "hpd.toml", FIRST + timedelta(days - 1)
    path.write_text(synthetic_config(seed).replace("[house_defaults]", keys), encoding="utf-8")
    with closing(Database.at(folder / "hpd.db")) as database:
        since = FIRST - timedelta(HISTORY_DAYS)
        write_history(load_config(path), database, since, last, seed=seed, source="generated")
    arguments = f"replay --from {FIRST} --to {last} --plant energyplus --seed {seed} --json"
    command = [sys.executable, "-m", "hpd", "--config", str(path), *arguments.split()]
    environment = os.environ | {"HPD_DATABASE_URL": f"sqlite:///{folder / 'hpd.db'}"}
    own, alone = json.loads(subprocess.check_output(command, env=environment))
    share = own["mean_total_cost"] / alone["mean_total_cost"]
    return [alone | {"kind": kind}, own | {"kind": kind, "method": "hpd", "share": share}]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=35)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder for the configs and databases")
    parser.add_argument("--only", choices=KINDS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as threads:
        folder, kinds = (
            (options.keep or Path(scratch)).absolute(),
            [options.only] if options.only else KINDS,
        )
        results = threads.map(
            lambda kind: replayed(folder, kind, options.days, options.seed), kinds
        )
        rows = [row for pair in results for row in pair]
    title = (
        f"Simulated by EnergyPlus, in generated houses and weather: means of {options.days} days"
    )
    print_figures(title, {"Heat pumps": "kind", "Control": "method"}, _COLUMNS, rows)


if __name__ == "__main__":
    main()
