"""One month under a monthly peak charge: planned for that, and planned on daily peaks.

    python benchmarks/monthly.py CONFIG --from 2024-12-15 --month 2025-01 [--plant COMMAND]

The config has daily peak prices, and its database has the history. The monthly price is the daily
one times the month's days. The days before the month are for learning the houses, and not billed.
"""

import argparse
import time
from calendar import monthrange
from contextlib import closing
from dataclasses import replace
from datetime import date
from pathlib import Path
from statistics import fmean

from hpd.config import Config, load_config
from hpd.executor import open_executor
from hpd.simulation.replay.backtest import replay
from hpd.simulation.replay.policies import Policy
from hpd.store.database import Database
from hpd.store.outcomes import read_outcomes
from hpd.store.replays import Scenario, open_archive


def charged_monthly(config: Config, days: int) -> Config:
    zones = []
    for zone in config.zones:
        price = days * zone.peak_charge.price_per_kw
        charge = replace(zone.peak_charge, period="month", price_per_kw=price)
        zones.append(replace(zone, peak_charge=charge))
    return config.model_copy(update={"zones": tuple(zones)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--from", dest="first", type=date.fromisoformat, required=True)
    parser.add_argument(
        "--month", type=lambda text: date.fromisoformat(f"{text}-01"), required=True
    )
    parser.add_argument("--plant")
    parser.add_argument("--only", choices=("daily", "monthly"))
    options = parser.parse_args()
    days = monthrange(options.month.year, options.month.month)[1]
    daily, last = load_config(options.config), options.month.replace(day=days)
    configs = {"daily": daily, "monthly": (monthly := charged_monthly(daily, days))}
    scenario, policy = Scenario(first_day=options.first, last_day=last), Policy(daily.risk.method)
    with (
        closing(Database.open(daily.database)) as database,
        open_executor(daily.executor) as executor,
    ):
        for name in [options.only] if options.only else configs:
            now, plant = int(time.time()), options.plant
            done = replay(
                configs[name], database, executor, scenario, [policy], now=now, plant_command=plant
            )
            with open_archive(database, *done.policies) as archive, archive.read() as connection:
                month = read_outcomes(connection, options.month, last, houses=())
            peaks_kw = [
                max(o.billed_peak_kw or 0 for o in month if o.zone == z.id) for z in monthly.zones
            ]
            for_peaks = sum(
                z.peak_charge.cost(kw, 0) for z, kw in zip(monthly.zones, peaks_kw, strict=True)
            )
            energy, warm = (
                sum(o.cost or 0 for o in month),
                fmean(o.comfort.warm_enough_rate or 0 for o in month),
            )
            print(
                f"Simulated, planned on {name} peaks: peak {sum(peaks_kw):.1f} kW, "
                f"energy {energy:,.0f}, the month's bill {energy + for_peaks:,.0f}, "
                f"warm enough {warm:.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
