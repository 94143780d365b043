"""Everything, offline, on a synthetic feeder."""

import time
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

from hpd.cli.common import console, parse_path, print_table
from hpd.core.quantities import figure
from hpd.core.waits import progress

if TYPE_CHECKING:
    from hpd.simulation.demo.run import Demo

app = typer.Typer()


@app.command()
def demo(
    folder: Annotated[
        Path, typer.Option(parser=parse_path, metavar="FOLDER", help="Where to put its files.")
    ] = Path("hpd-demo"),
    days: Annotated[int, typer.Option(min=1, max=120, help="How many days to run.")] = 10,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="For houses and weather.")] = 0,
) -> None:
    """Run the nightly jobs on a synthetic feeder, and show tomorrow's plan and the savings."""
    from hpd.report.terminal import plan_lines
    from hpd.simulation.demo.run import SYNTHETIC, run_demo

    out = console()
    out.print(SYNTHETIC, style="bold")
    with progress("Planning and living through the days", days) as advance:
        done = run_demo(folder, days=days, seed=seed, now=int(time.time()), on_day=advance)
    print(
        "", *plan_lines(done.config, done.plan, done.plan.houses, min(out.width, 130)), "", sep="\n"
    )
    _print_savings(done)
    out.print(f"\nCharts: open {done.report_path}")
    out.print(f"More:   hpd --config {done.config_path} show --house {done.plan.houses[0].house}")


def _print_savings(done: "Demo") -> None:
    days, price = done.outcomes, done.config.zones[0].peak_charge.price_per_kw

    def mean(name: str) -> float:
        return fmean(getattr(day, name) for day in days)

    peak_kw = mean("peak_kw"), mean("thermostat_peak_kw")
    cost = mean("cost"), mean("thermostat_cost")
    total = cost[0] + price * peak_kw[0], cost[1] + price * peak_kw[1]
    currency = done.config.site.currency
    figures = {"Peak, kW": peak_kw, f"Energy, {currency}": cost, f"Both, {currency}": total}
    print_table(
        f"Savings, simulated by hpd's own model, so a best case: means of {len(days)} days",
        ["", "hpd", "Thermostats", "Saved"],
        (
            [name, f"{own:.1f}", f"{alone:.1f}", f"{1 - own / alone:.1%}"]
            for name, (own, alone) in figures.items()
        ),
    )
    comfort = [day.comfort for day in days]
    in_band = figure(fmean(c.comfort_rate or 0 for c in comfort), ".1%")
    console().print(
        f"The worst house was in its band {in_band} of the "
        f"time, and the coldest room was {min(c.min_indoor_c or 0 for c in comfort):.1f} °C.\n"
        f"Minutes above capacity: {sum(day.overload_minutes or 0 for day in days):.0f}."
    )
