"""Learn the houses' parameters from their readings."""

import time
from dataclasses import fields
from datetime import date
from typing import Annotated

import typer

from hpd.cli.common import (
    JsonFlag,
    console,
    day_option,
    opened,
    print_figures,
    print_json,
    print_notes,
)
from hpd.core.timegrid import ONE_DAY

app = typer.Typer()

FIT_COLUMNS = {
    "Days": ("days", "d"),
    "Before K": ("error_before_k", ".2f"),
    "After K": ("error_after_k", ".2f"),
    "Naive K": ("error_naive_k", ".2f"),
    "R K/kW": ("r_k_per_kw", ".2f"),
    "C kWh/K": ("c_kwh_per_k", ".2f"),
    "Tank R": ("tank_r_k_per_kw", ".2f"),
    "Tank C": ("tank_c_kwh_per_k", ".2f"),
    "Gain kW": ("gain_kw", ".2f"),
    "Mass": ("mass_share", ".0%"),
    "Sun m²": ("solar_m2", ".1f"),
}


@app.command()
def fit(
    context: typer.Context,
    houses: Annotated[list[str] | None, typer.Option("--house", help="Only this house.")] = None,
    last: Annotated[
        date | None, day_option("--to", "The last day to use. Default: the latest with readings.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Learn each house from its readings, and adopt a fit that predicts unseen days better."""
    from hpd.executor import open_executor
    from hpd.jobs.fit import fit_houses
    from hpd.thermal.model import Parameters

    with opened(context) as (config, database), open_executor(config.executor) as executor:
        chosen = [config.house(name) for name in houses or config.houses]
        until = last + ONE_DAY if last else None
        results = fit_houses(config, database, executor, chosen, now=int(time.time()), until=until)
    rows = []
    keys = [
        *(key for key, _ in FIT_COLUMNS.values()),
        *(field.name for field in fields(Parameters)),
    ]
    for result in results:
        found = vars(result.fit) | vars(result.fit.parameters) if result.fit else {}
        figures = {key: found.get(key) for key in keys}
        more = {"not_identified": result.why or None, "set_point_c": result.set_point_c}
        rows.append({"house": result.house, "verdict": result.verdict} | figures | more)
    if json:
        print_json(rows)
        return
    title = "Day-ahead error of the room temperature (RMS), on days left out of the fit"
    print_figures(title, {"House": "house", "Verdict": "verdict"}, FIT_COLUMNS, rows)
    console().print(
        'Naive is the error of "the room stays as it is". A useful fit is well under it.'
    )
    print_notes(
        (result.house, f"{result.why} The last parameters stay.")
        for result in results
        if result.why
    )
    if not any(result.fit for result in results):
        console().print("A fit needs 3 whole days of room, heat-pump and outdoor readings.")
