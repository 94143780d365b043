"""The nightly jobs, by hand."""

import sys
import time
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hpd.cli.common import (
    JsonFlag,
    day_option,
    opened,
    parse_path,
    print_figures,
    print_json,
    print_notes,
)
from hpd.core.errors import HpdError
from hpd.core.timegrid import DAY, ONE_DAY, local_date

if TYPE_CHECKING:
    from hpd.jobs.planning.revisions import Planned
    from hpd.jobs.settle import Settled
    from hpd.store.runs import Run

app = typer.Typer()

_OUTCOMES_KEPT_S = 90 * DAY  # by the provider


@app.command()
def plan(
    context: typer.Context,
    day: Annotated[date | None, day_option("--date", "The day to plan. Default: tomorrow.")] = None,
    write_model: Annotated[
        Path | None,
        typer.Option(
            parser=parse_path,
            metavar="FILE",
            help="Also write each zone's exact model, as .mps or .lp.",
        ),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Plan a day, store the plan and publish it. A past day is planned from what was known then."""
    from hpd.connectors.publish.files import Files
    from hpd.connectors.publish.outbox import deliver_once
    from hpd.executor import open_executor
    from hpd.jobs.clear_alerts import clear_alerts
    from hpd.jobs.fetch import fetch_forecasts
    from hpd.jobs.follow_config import withdraw_orphaned_plans
    from hpd.jobs.plan import plan_day
    from hpd.jobs.planning.trigger import Trigger
    from hpd.store.lock import planning_lock
    from hpd.store.runs import read_plan_runs

    if write_model:
        from hpd.planner.exact.export import model_format

        model_format(write_model)  # so that a wrong name is refused before anything is planned
    with (
        opened(context) as (config, database),
        planning_lock(database),
        open_executor(config.executor) as executor,
    ):
        today = local_date(int(time.time()), config.timezone)
        day = day or today + ONE_DAY
        if today <= day <= today + ONE_DAY:
            fetch_forecasts(config, database, day, now=int(time.time()), fall_back=True)
        withdraw_orphaned_plans(config, database, now=int(time.time()))
        results = plan_day(
            config, database, executor, day, now=int(time.time()), trigger=Trigger.OPERATOR
        )
        undelivered = deliver_once(config, database, now=int(time.time()))
        clear_alerts(config, database, now=int(time.time()))
        with database.read() as connection:
            runs = read_plan_runs(connection, day)
    zones = [_planned(result, result.what_if or runs[result.plan.zone]) for result in results]
    title = f"Plan for {day}, in {config.publish.folder / str(day)}"
    if what_ifs := [result.plan for result in results if result.what_if]:
        folder = config.publish.folder / "what-if"
        title = f"{day} keeps the plan that it was run on. This what-if is in {folder / str(day)}"
        for plan in what_ifs:
            undelivered += filter(None, Files(folder).send(plan, plan.houses, plan.known_at))
    if json:
        print_json(zones)
    else:
        _print_plans(title, zones)
    if write_model:
        _write_models(results, write_model)
    failures = dict.fromkeys(result.failure.message for result in results if result.failure)
    if failures or undelivered:
        raise HpdError(" ".join([*failures, *undelivered]))


@app.command()
def settle(
    context: typer.Context,
    day: Annotated[date | None, day_option("--date", "The day. Default: yesterday.")] = None,
    json: JsonFlag = False,
) -> None:
    """Store a finished day's forecast errors, comfort, peak and cost. Repeat it for late data."""
    from hpd.jobs.fetch import fetch_outcomes
    from hpd.jobs.settle import settle_day

    with opened(context) as (config, database):
        now = int(time.time())
        day = day or local_date(now, config.timezone) - ONE_DAY
        if 0 <= now - config.grid(day).end < _OUTCOMES_KEPT_S:
            fetch_outcomes(config, database, day, now=now)
        results = settle_day(config, database, day, now=now)
    if not any(result.outcome for result in results):
        raise HpdError(
            f"Nothing is known of the houses on {day}, so only its forecast errors could be "
            f"stored. Import its readings with `hpd import actuals`, or to simulate the houses, "
            f"import its weather and run `hpd plan --date {day}`."
        )
    zones = [_settled(result, day) for result in results]
    if json:
        print_json(zones)
    else:
        _print_outcomes(f"Outcome of {day}", zones)


def _write_models(results: "list[Planned]", path: Path) -> None:
    from hpd.planner.exact.export import write_model

    for result in results:
        zone = result.plan.zone
        own = path if len(results) == 1 else path.with_name(f"{path.stem}.{zone}{path.suffix}")
        if result.problem:
            write_model(result.problem, own)
            print(f"The model of zone {zone} is in {own}.", file=sys.stderr)
        else:
            print(f"Zone {zone} has no house to schedule, and so no model.", file=sys.stderr)


def _planned(result: "Planned", run: "Run") -> dict[str, Any]:
    from hpd.core.arrays import finite

    plan = result.plan
    starts = sum(len(house.on_intervals(plan.grid)) for house in plan.houses)
    return {
        "zone": plan.zone,
        "day": plan.day,
        "revision": plan.revision,
        "is_new": result.is_new,
        "what_if": bool(result.what_if),
        "status": run.status,
        "houses": len(plan.houses),
        "peak_kw": finite(plan.peak_kw),
        "capacity_kw": plan.capacity_kw,
        "heat_pump_cost": finite(plan.heat_pump_cost),
        "starts_per_house": starts / len(plan.houses) if plan.controls_any else None,
        "objective": run.objective,
        "bound": run.bound,
        "gap": run.gap,
        "notes": [note._asdict() for note in plan.notes],
    }


def _print_plans(title: str, zones: list[dict[str, Any]]) -> None:
    columns = {
        "Peak kW": ("peak_kw", ".1f"),
        "Capacity kW": ("capacity_kw", ".1f"),
        "Cost": ("heat_pump_cost", ".2f"),
        "Starts/house": ("starts_per_house", ".1f"),
        "Gap": ("gap", ".1%"),
    }

    def revision(zone: dict[str, Any]) -> str:
        number = f"{zone['revision']}{'' if zone['is_new'] else ', unchanged'}"
        return "what-if" if zone["what_if"] else number

    rows = (zone | {"revision": revision(zone)} for zone in zones)
    labels = {"Zone": "zone", "Revision": "revision", "Status": "status"}
    print_figures(title, labels, columns, rows)
    print_notes((zone["zone"], note["message"]) for zone in zones for note in zone["notes"])


def _settled(result: "Settled", day: date) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    if outcome := result.outcome:
        apart = "grid", "comfort", "feeder_kw", "houses"
        figures = {k: v for k, v in vars(outcome).items() if k not in apart} | vars(outcome.comfort)
    notes = [note._asdict() for note in result.notes]
    return {"zone": result.zone, "day": day, "is_new": result.is_new, **figures, "notes": notes}


def _print_outcomes(title: str, zones: list[dict[str, Any]]) -> None:
    columns = {
        "Coverage": ("coverage", ".0%"),
        "Warm enough": ("warm_enough_rate", ".3f"),
        "Too warm Kh": ("warm_kh", ".1f"),
        "Coldest °C": ("min_indoor_c", ".1f"),
        "Peak kW": ("peak_kw", ".1f"),
        "Overload min": ("overload_minutes", ".0f"),
        "kWh": ("energy_kwh", ".0f"),
        "Cost": ("cost", ".2f"),
    }
    rows = ({"basis": "no data"} | zone for zone in zones)
    print_figures(title, {"Zone": "zone", "Basis": "basis"}, columns, rows)
    print_notes((zone["zone"], note["message"]) for zone in zones for note in zone["notes"])
