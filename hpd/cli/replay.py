"""Backtests on stored history."""

import time
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from hpd.cli.common import (
    CsvFlag,
    EffortOption,
    JsonFlag,
    console,
    day_option,
    opened,
    print_figures,
    print_json,
    print_table,
)
from hpd.core.waits import progress

if TYPE_CHECKING:
    from hpd.settlement.trial import TrialResult
    from hpd.store.replays import Summary

app = typer.Typer()

_METHODS = "kde, gaussian, robust, deterministic, thermostat or tank-hysteresis"
_COLUMNS = {
    "Risk": ("risk", "g"),
    "Peak kW": ("mean_peak_kw", ".1f"),
    "Max kW": ("max_peak_kw", ".1f"),
    "Energy cost": ("mean_heat_pump_cost", ".1f"),
    "Total": ("mean_total_cost", ".1f"),
    "Over min": ("overload_minutes", ".0f"),
}
_SIDE_EFFECTS = {
    "Risk": ("risk", "g"),
    "kWh": ("mean_heat_pump_kwh", ".0f"),
    "Stored kWh": ("stored_heat_kwh", "+.0f"),
    "Mean °C": ("mean_indoor_c", ".1f"),
    "Min °C": ("min_indoor_c", ".1f"),
    "In band": ("comfort_rate", ".3f"),
    "Warm": ("warm_enough_rate", ".3f"),
    "Cold days": ("cold_house_days", ".1%"),
    "Starts": ("starts_per_house_day", ".1f"),
}
_UNSEEN = {
    "Risk": ("risk", "g"),
    "Upstairs mean °C": ("upstairs_mean_c", ".1f"),
    "Upstairs min °C": ("upstairs_min_c", ".1f"),
    "Defrosts a day": ("defrosts_per_house_day", ".1f"),
}


@app.command()
def replay(
    context: typer.Context,
    first: Annotated[date, day_option("--from", "The first day.")],
    last: Annotated[date, day_option("--to", "The last day, included.")],
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", help=f"{_METHODS}. Repeatable. Default: yours, and thermostat."),
    ] = None,
    risks: Annotated[
        list[float] | None,
        typer.Option("--risk", help="A risk level for kde and gaussian. Repeatable."),
    ] = None,
    effort: EffortOption = "quick",
    mismatch: Annotated[
        float,
        typer.Option(
            min=0,
            max=0.5,
            help="Draw each house within this share of its config; add gains, noise.",
        ),
    ] = 0,
    unmodelled: Annotated[
        bool,
        typer.Option(
            "--unmodelled", help="Give the houses heavy walls, sun, defrosting and hot water."
        ),
    ] = False,
    seed: Annotated[
        int, typer.Option(min=0, max=2**31 - 1, help="For --mismatch and --plant energyplus.")
    ] = 0,
    learning: Annotated[bool, typer.Option(help="Fit the houses to their telemetry.")] = True,
    guard: Annotated[bool, typer.Option(help="Re-plans, and dispatch's corrections.")] = True,
    trial: Annotated[bool, typer.Option("--trial", help="Run a trial, as [trial] does.")] = False,
    plant: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND", help="energyplus, or your own simulator, in place of hpd's houses."
        ),
    ] = None,
    plant_timeout: Annotated[
        float, typer.Option(min=0.1, max=86_400, help="Seconds to wait for each of its answers.")
    ] = 60,
    json: JsonFlag = False,
    csv: CsvFlag = False,
) -> None:
    """Run the nightly jobs over past days, with simulated houses in the real weather."""
    from hpd.executor import open_executor
    from hpd.report.tables import as_csv, plain
    from hpd.simulation.replay import backtest
    from hpd.simulation.replay.policies import THERMOSTAT, Policy, policies_of
    from hpd.store.replays import PLANTS, Scenario, describe

    with opened(context) as (config, database), open_executor(config.executor) as executor:
        policies = policies_of(methods or [config.risk.method, THERMOSTAT], risks or [])
        scenario = Scenario(
            first_day=first,
            last_day=last,
            effort=effort,
            mismatch=mismatch,
            unmodelled=unmodelled,
            seed=seed,
            learning=learning and config.learning.enabled,
            guard=guard and config.guard.enabled,
            trial=config.trial.block_days if trial or config.trial.enabled else 0,
        )
        scores: dict[Policy, dict[str, float]] = {}
        with progress("Days replayed", ((last - first).days + 1) * len(policies)) as advance:
            done = backtest.replay(
                config,
                database,
                executor,
                scenario,
                policies,
                now=int(time.time()),
                on_day=advance,
                on_score=scores.__setitem__,
                plant_command=plant,
                plant_timeout_s=plant_timeout,
            )
        trials = [
            backtest.trial_of(database, policy) if scenario.trial else None
            for policy in done.policies
        ]
    replay_id, summaries, gaps = done.id, list(done.policies.values()), done.scenario.left_out
    shared = {"basis": "simulated", "replay_id": replay_id, "plant": done.scenario.plant}
    rows = [
        vars(summary)
        | shared
        | {"left_out": describe(gaps) if csv else gaps}
        | scores.get(policy, {})
        for summary, policy in zip(summaries, policies, strict=True)
    ]
    if json:
        print_json(
            [row | {"trial": plain(t and vars(t))} for row, t in zip(rows, trials, strict=True)]
        )
    elif csv:
        print(as_csv(list(rows[0]), rows), end="")
    else:
        houses = PLANTS[done.scenario.plant]
        _print_summaries(f"Replay {replay_id}, {first} to {last}: simulated by {houses}", summaries)
        if scores:
            print_figures("What no sensor showed", {"Method": "method"}, _UNSEEN, rows)
        for result in filter(None, trials):
            console().print("Above, hpd's figures include the trial's days on thermostats.")
            _print_trial(result)
        console().print(f"For charts: hpd report --replay {replay_id} --out report.html")
    if gaps:
        console(stderr=json or csv).print(
            f"Left out of every figure, for want of {describe(gaps)}."
        )


def _print_summaries(title: str, summaries: Sequence["Summary"]) -> None:
    print_figures(title, {"Method": "method"}, _COLUMNS, map(vars, summaries))
    print_figures("What it took", {"Method": "method"}, _SIDE_EFFECTS, map(vars, summaries))
    console().print(
        "Peak, costs, kWh and starts per house are daily means. Total includes the peak's price.\n"
        "Over is the time above capacity. Stored is the heat gained from start to end.\n"
        "In band is the worst house's share of the day in its band; Warm, not under it.\n"
        "A cold house-day has over 0.25 kelvin-hours under the band."
    )
    for s in summaries:
        if s.fallback_days:
            console().print(
                f"{s.method}: on {s.fallback_days} days, thermostats stood in for a plan."
            )
    if (known := summaries[0].coverage) < 0.9995:
        console().print(f"Load and PV are known for {known:.1%} of the period.")


def _print_trial(result: "TrialResult") -> None:
    from hpd.report.tables import Table
    from hpd.report.trial import trial_view

    view = trial_view(result, simulated=True)
    console().print(f"Trial: {view.lead} {view.empty}".strip())
    for table in (block for block in view.blocks if isinstance(block, Table)):
        rows = ([column.text(row) for column in table.columns] for row in table.rows)
        print_table(table.title, [column.heading for column in table.columns], rows)
