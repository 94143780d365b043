"""The paper's experiments, on a stored day or a generated one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from hpd.cli.common import (
    EffortOption,
    JsonFlag,
    console,
    day_option,
    opened_to_read,
    print_figures,
    print_json,
    print_notes,
    print_table,
)
from hpd.core.quantities import figure
from hpd.core.waits import progress

if TYPE_CHECKING:
    from hpd.config import Config
    from hpd.simulation.study.experiments import Operation, Study, Trial
    from hpd.store.database import Database

app = typer.Typer()

_DRAWS: dict[Literal["independent", "history"], str] = {
    "independent": "independent hourly errors",
    "history": "errors of whole past days",
}
_OPERATION_COLUMNS = {
    "Peak kW": ("peak_kw", ".1f"),
    "Peak cost": ("peak_cost", ".1f"),
    "Energy cost": ("feeder_energy_cost", ".1f"),
    "Total": ("feeder_total_cost", ".1f"),
    "Stored kWh": ("stored_heat_kwh", "+.0f"),
    "At equal heat": ("equal_heat_total_cost", ".1f"),
    "Comfort": ("comfort_rate", ".3f"),
}
_TRIAL_FIGURES = {
    "Peak kW": ("peak_kw", ".1f"),
    "Energy cost": ("feeder_energy_cost", ".1f"),
    "Comfort": ("comfort_rate", ".3f"),
}


@app.command()
def study(
    context: typer.Context,
    day: Annotated[
        date | None,
        day_option("--date", "A stored day. Default: a generated one, with the paper's houses."),
    ] = None,
    zone: Annotated[str | None, typer.Option(help="Only this zone. Default: each in turn.")] = None,
    draws: Annotated[
        Literal["independent", "history", "both"],
        typer.Option(help="Draw each hour's errors apart, or whole past days."),
    ] = "both",
    samples: Annotated[
        int, typer.Option(min=1, max=100_000, help="How many Monte Carlo days.")
    ] = 1000,
    effort: EffortOption = "standard",
    seed: Annotated[
        int, typer.Option(min=0, max=2**31 - 1, help="For the draws and the solver.")
    ] = 0,
    json: JsonFlag = False,
) -> None:
    """Compare methods and risk levels on one day, by Monte Carlo. Nothing is stored."""
    from hpd.executor import open_executor
    from hpd.simulation.study.experiments import policies_of, study_zone

    generated = day is None
    with _subject(context, day) as (config, database, day), open_executor(config.executor) as pool:
        planning = config.planning.model_copy(
            update={"effort": effort, "seed": seed, "solver": None}
        )
        config = config.model_copy(update={"planning": planning})
        zones = config.zones if zone is None else [config.zone(zone)]
        ways = list(_DRAWS) if draws == "both" else [draws]
        with progress("Schedules solved", len(zones) * len(policies_of(config))) as advance:
            options: dict[str, Any] = {"draws": ways, "samples": samples, "seed": seed}
            studies = [
                study_zone(config, database, pool, each, day, **options, on_solved=advance)
                for each in zones
            ]
    about = {"basis": "simulated", "day": day, "generated": generated, "effort": effort}
    for result in [] if json else studies:
        _print_study(result, "a generated day" if generated else str(day), samples)
    if json:
        print_json([about | {"samples": samples, "seed": seed} | _plain(s) for s in studies])


@contextmanager
def _subject(
    context: typer.Context, day: date | None
) -> Iterator[tuple["Config", "Database", date]]:
    if day:
        with opened_to_read(context) as (config, database):
            yield config, database, day
    else:
        from hpd.simulation.study.generated import generated_day

        with generated_day() as subject:
            yield subject


def _plain(result: "Study") -> dict[str, Any]:
    plain = asdict(result)
    for trial in plain["methods"] + plain["risk_levels"]:
        trial["notes"] = [note._asdict() for note in trial["notes"]]
    return plain


def _print_study(result: "Study", when: str, samples: int) -> None:
    console().print(
        f"Zone {result.zone} on {when}: {result.houses} simulated houses, "
        f"{result.mean_outdoor_c:.1f} °C outdoors, {result.history_days} days of errors.\n"
    )
    _print_scheduling(result.scheduling)
    for draws in dict.fromkeys(trial.draws for trial in result.methods):
        days = f"{samples:,} simulated days, {_DRAWS[draws]}"
        _print_methods(days, [trial for trial in result.methods if trial.draws == draws])
        _print_risk_levels(days, [trial for trial in result.risk_levels if trial.draws == draws])
    gaps = [trial.gap for trial in result.methods + result.risk_levels]
    console().print(
        f"The schedules are within {min(gaps):.1%} to {max(gaps):.1%} of optimal, "
        "so smaller differences may be the solver's."
    )
    notes = [(trial.method, note.message) for trial in result.methods for note in trial.notes]
    print_notes(dict.fromkeys(notes))
    console().print()


def _print_scheduling(operations: Sequence["Operation"]) -> None:
    title = "Table 2. Scheduled against unscheduled: simulated under the forecast"
    print_figures(title, {"Method": "method"}, _OPERATION_COLUMNS, map(vars, operations))
    console().print(
        "Energy cost is the whole feeder's. Stored is the heat left in tanks and rooms;\n"
        "At equal heat, the total with that heat valued at the mean price.\n"
        "Comfort is the worst house's share of the day in its band.\n"
    )


def _print_methods(days: str, trials: Sequence["Trial"]) -> None:
    figures = _TRIAL_FIGURES | {"Coldest room °C": ("min_indoor_c", ".1f")}
    rows = (
        [f"{label}, {which}", *(figure(vars(getattr(t, name))[which], form) for t in trials)]
        for label, (name, form) in figures.items()
        for which in ("best", "worst", "mean")
    )
    print_table(f"Table 3. Methods: {days}", ["", *(trial.method for trial in trials)], rows)
    console().print()


def _print_risk_levels(days: str, trials: Sequence["Trial"]) -> None:
    rows = (
        [
            f"{label}, temperature risk {level:g}",
            *(figure(getattr(t, name).mean, form) for t in trials if t.temperature_risk == level),
        ]
        for label, (name, form) in _TRIAL_FIGURES.items()
        for level in dict.fromkeys(trial.temperature_risk for trial in trials)
    )
    levels = dict.fromkeys(f"{trial.power_risk:g}" for trial in trials)
    print_table(f"Table 4. Risk levels of kde: {days}", ["Mean, by power risk", *levels], rows)
    console().print()
