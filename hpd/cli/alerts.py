"""List and acknowledge alerts."""

import time
from typing import Annotated

import typer

from hpd.cli.common import JsonFlag, console, opened_to_read, print_json, print_view_table
from hpd.core.errors import InputError
from hpd.core.timegrid import DAY

app = typer.Typer(help="List and acknowledge alerts.")


@app.callback(invoke_without_command=True)
def _list_by_default(context: typer.Context, json: JsonFlag = False) -> None:
    if not context.invoked_subcommand:
        list_alerts(context, json=json)


@app.command("list")
def list_alerts(
    context: typer.Context,
    days: Annotated[
        int, typer.Option(min=0, max=36_500, help="Also those cleared, this far back.")
    ] = 1,
    json: JsonFlag = False,
) -> None:
    """List the alerts that are open, and those that have lately cleared."""
    from hpd.report.overview import alerts_table
    from hpd.report.status import alert_row
    from hpd.store.alerts import read_cleared_alerts, read_open_alerts

    with opened_to_read(context) as (config, database), database.read() as connection:
        since = int(time.time()) - days * DAY
        alerts = read_open_alerts(connection) + read_cleared_alerts(connection, since=since)
    if json:
        print_json([alert_row(alert) for alert in alerts])
    elif alerts:
        print_view_table(alerts_table("Alerts", alerts, config.timezone))
    else:
        print("No alert is open.")


@app.command()
def ack(
    context: typer.Context,
    ids: Annotated[
        list[int] | None, typer.Argument(metavar="[ID]...", help="From the list.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Every open one.")] = False,
) -> None:
    """Say that you know of an alert. Until it clears, it is not sent again or counted by status."""
    from hpd.store.alerts import acknowledge, read_alerts, read_open_alerts

    if every == bool(ids):
        raise InputError("Give either ids from `hpd alerts list`, or --all.")
    with opened_to_read(context) as (_, database), database.write() as connection:
        known = {alert.id: alert for alert in read_alerts(connection, since=0)}
        if unknown := [number for number in ids or () if number not in known]:
            raise InputError(f"There is no alert {unknown[0]}. `hpd alerts list` has the ids.")
        chosen = [known[number] for number in ids] if ids else read_open_alerts(connection)
        acknowledge(connection, {a.trouble for a in chosen if not a.cleared_at}, int(time.time()))
    for alert in chosen:
        verdict = "had cleared already" if alert.cleared_at else "is acknowledged"
        console().print(f"Alert {alert.id}, {alert.code} about {alert.subject}, {verdict}.")
    if not chosen:
        print("No alert is open.")
