"""`hpd plan` for ten generated zones of a hundred houses, without and with a head that binds.

    python benchmarks/head.py [--houses 1000] [--shares 0.8 0.65] [--zone-peak-price 0]

The head's capacity is that share of the peak which the zones have without it, margins included.
Zones that pay for their peaks are flat already, so a head binds them only at the cost of comfort.
"""

import argparse
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
from measuring import DAY, run_hpd, write_feeder, write_past

from hpd.config import load_config
from hpd.planner.solve import warm_up
from hpd.store.database import Database
from hpd.store.plans import read_plan
from hpd.store.runs import read_runs


def plan(folder: Path) -> tuple[float, float, float, set[str]]:
    """Seconds, the peak at the head, the proven gap, and the notes that need attention."""
    seconds, config = (
        run_hpd(folder, "plan", "--date", DAY).seconds,
        load_config(folder / "hpd.toml"),
    )
    with closing(Database.open(config.database)) as database, database.read() as connection:
        plans = [
            p for zone in config.zones if (p := read_plan(connection, zone.id, DAY, houses=()))
        ]
        runs = [
            r
            for r in read_runs(connection, DAY, DAY)
            if r.job == ("head" if config.head else "plan")
        ]
    objective, bound = sum(r.objective or 0 for r in runs), sum(r.bound or 0 for r in runs)
    peak_kw = np.sum([p.feeder_kw + p.power_margin_kw for p in plans], axis=0).max()
    notes = {note.code for p in plans for note in p.notes if note.needs_attention}
    return seconds, peak_kw, 1 - bound / objective, notes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--houses", type=int, default=1000)
    parser.add_argument("--shares", type=float, nargs="+", default=[0.8, 0.65])
    parser.add_argument("--zone-peak-price", type=float, default=0)
    options = parser.parse_args()
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        (seed := Path(scratch, "seed")).mkdir()
        write_past(write_feeder(seed, options.houses, peak_price=options.zone_peak_price))
        results = {"No head": (without := plan(shutil.copytree(seed, Path(scratch, "free"))))}
        for share in options.shares:
            limit_kw, folder = round(share * without[1]), Path(scratch, str(share))
            with (shutil.copytree(seed, folder) / "hpd.toml").open("a") as config:
                config.write(f"[head]\ncapacity_kw = {limit_kw}\n")
            results[f"Head of {limit_kw:,} kW"] = plan(folder)
    for name, (seconds, peak_kw, gap, notes) in results.items():
        print(
            f"{name:18} {seconds:4.0f} s, {seconds / without[0]:.2f} times; "
            f"peak {peak_kw:,.1f} kW; gap {gap:.2%}; "
            f"{', '.join(sorted(notes)) or 'no shortfall'}. Generated houses."
        )


if __name__ == "__main__":
    main()
