"""Order a lower limit for a period, and see what it delivered."""

import time
from typing import TYPE_CHECKING, Annotated

import typer

from hpd.cli.common import (
    FromOption,
    HoursOption,
    JsonFlag,
    ReasonOption,
    UntilOption,
    console,
    opened,
    opened_to_read,
    parse_period,
    print_json,
    print_notes,
    print_view_table,
)
from hpd.core.errors import HpdError

if TYPE_CHECKING:
    from hpd.config import Config
    from hpd.store.database import Database

app = typer.Typer(
    help="Order a lower limit for a period, and see the result.", no_args_is_help=True
)


@app.command()
def order(
    context: typer.Context,
    to_kw: Annotated[float | None, typer.Option(help="The limit on all load.")] = None,
    by_kw: Annotated[float | None, typer.Option(help="Or how far under the planned mean.")] = None,
    zone: Annotated[str | None, typer.Option(help="Default: the whole feeder.")] = None,
    start: FromOption = None,
    until: UntilOption = None,
    hours: HoursOption = None,
    reason: ReasonOption = "",
    firm: Annotated[bool, typer.Option("--firm", help="Keep it even if houses go cold.")] = False,
    json: JsonFlag = False,
) -> None:
    """Lower a zone's or the feeder head's limit for a period, and plan again at once.

    The exit status is 1 if the plans expect to miss it.
    """
    from hpd.jobs.reduce import order_reduction

    with opened(context) as (config, database):
        begins, ends = parse_period(config.timezone, start, until, hours)
        number = order_reduction(
            config,
            database,
            zone=zone,
            start=begins,
            end=ends,
            to_kw=to_kw,
            by_kw=by_kw,
            reason=reason,
            now=int(time.time()),
            is_firm=firm,
        )
        _plan_again(config, database, number, json=json)


@app.command()
def cancel(
    context: typer.Context,
    number: Annotated[int, typer.Argument(metavar="NUMBER")],
    json: JsonFlag = False,
) -> None:
    """End a reduction now, and plan again at once."""
    from hpd.jobs import reduce

    with opened(context) as (config, database):
        reduce.cancel(database, number, now=int(time.time()))
        _plan_again(config, database, number, json=json)


@app.command("list")
def list_(context: typer.Context, json: JsonFlag = False) -> None:
    """Show the coming reductions and those of the last 31 days, with what they delivered."""
    from hpd.report.reductions import read_reduction_rows, reductions_table

    with opened_to_read(context) as (config, database), database.read() as connection:
        rows = read_reduction_rows(connection, config, int(time.time()))
    if json:
        print_json(rows)
    elif rows:
        print_view_table(reductions_table(rows, config))
    else:
        console().print("None is coming, and there was none in the last 31 days.")


def _plan_again(config: "Config", database: "Database", number: int, *, json: bool) -> None:
    from hpd.connectors.publish.outbox import deliver_once
    from hpd.executor import open_executor
    from hpd.jobs.planning.shortfalls import describe_miss
    from hpd.jobs.reduce import follow_reductions
    from hpd.report.reductions import read_reduction_rows, reductions_table
    from hpd.store.lock import planning_lock

    with planning_lock(database), open_executor(config.executor) as executor:
        results = follow_reductions(config, database, executor, now=int(time.time()))
        undelivered = deliver_once(config, database, now=int(time.time()))
    with database.read() as connection:
        rows = read_reduction_rows(connection, config, int(time.time()))
    rows = [row for row in rows if row["id"] == number]
    if json:
        print_json(rows[0])
    else:
        print_view_table(reductions_table(rows, config))
        print_notes(
            (r.plan.zone, n.message) for r in results for n in r.plan.notes if n.needs_attention
        )
        if rows[0]["shortfall_kw"] is None and rows[0]["state"] in ("coming", "running"):
            console().print(
                "No forecast covers that period yet. An alert will follow if its plan misses it."
            )
    troubles = [*dict.fromkeys(r.failure.message for r in results if r.failure), *undelivered]
    if shortfall_kw := rows[0]["shortfall_kw"]:
        troubles.insert(0, describe_miss(number, rows[0]["limit_kw"], shortfall_kw))
    if troubles:
        raise HpdError(" ".join(["The order is stored.", *troubles]))
