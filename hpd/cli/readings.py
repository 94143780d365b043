"""Overrule hpd's judgement of some readings."""

import time
from typing import Annotated, Literal

import typer

from hpd.cli.common import WHEN, console, opened, parse_time
from hpd.errors import InputError
from hpd.quantities import Key, Quantity

app = typer.Typer(help="Sensors' readings.", no_args_is_help=True)


@app.command()
def mark(
    context: typer.Context,
    verdict: Annotated[Literal["bad", "good"], typer.Argument(metavar="bad|good")],
    quantity: Annotated[Quantity, typer.Argument(metavar="QUANTITY", help="As indoor_temp_c.")],
    start: Annotated[str, typer.Option("--from", metavar="WHEN", help=f"Start, {WHEN}.")],
    until: Annotated[str | None, typer.Option(metavar="WHEN", help="End. Default: now.")] = None,
    house: Annotated[str | None, typer.Option(help="Whose sensor it is.")] = None,
    zone: Annotated[str | None, typer.Option(help="Whose meter it is.")] = None,
    reason: Annotated[str, typer.Option(help="A note, kept with it.")] = "",
) -> None:
    """Mark a period of one sensor's readings, and work out again all that rests on them."""
    from hpd.executor import open_executor
    from hpd.jobs.mark import mark_readings
    from hpd.screening.marks import Mark

    with opened(context) as (config, database), open_executor(config.executor) as executor:
        if not (house or zone) and "zone" in quantity.levels and len(config.zones) == 1:
            zone = config.zones[0].id
        if ("house" if house else "zone" if zone else "site") not in quantity.levels:
            owner = quantity.levels[0]
            fix = "Leave out --house and --zone." if owner == "site" else f"Give --{owner}."
            raise InputError(f"{quantity} belongs to a {owner}. {fix}")
        key = (
            Key(quantity, house=config.house(house).id)
            if house
            else Key(quantity, config.zone(zone).id if zone else "")
        )
        now = int(time.time())
        ends = parse_time("--until", until, config.timezone) if until else now
        if (begins := parse_time("--from", start, config.timezone)) >= ends:
            raise InputError("The period must end after it starts.")
        done = mark_readings(
            config, database, executor, key, Mark(verdict, begins, ends), reason=reason, now=now
        )
    console().print(
        f"Readings marked as {verdict}: {done.readings:,}. Days settled again: {len(done.settled)}."
    )
    for fitted in done.fits:
        console().print(f"{fitted.house} was fitted afresh: {fitted.verdict}. {fitted.why}".strip())
