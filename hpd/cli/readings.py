"""See what the sensors send, and overrule hpd's judgement of it."""

import re
import threading
import time
from contextlib import closing, suppress
from datetime import datetime
from typing import Annotated, Literal

import typer

from hpd.cli.common import (
    WHEN,
    JsonFlag,
    console,
    opened,
    opened_to_read,
    parse_time,
    print_json,
    print_view_table,
)
from hpd.core.errors import InputError
from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import iso, local_text

app = typer.Typer(help="Sensors' readings.", no_args_is_help=True)


@app.command()
def watch(
    context: typer.Context,
    topic: Annotated[
        str | None,
        typer.Option(metavar="FILTER", help="Such as '#'. Default: the config's topics."),
    ] = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Default: until Ctrl-C.")] = None,
) -> None:
    """Show MQTT messages as they arrive, with the value that hpd makes of each. None is stored."""
    from hpd.config.cross_checks import check_messaging
    from hpd.connectors.mqtt import Broker
    from hpd.connectors.telemetry.collector import Collector
    from hpd.connectors.telemetry.watching import watch

    with opened_to_read(context) as (config, database):
        check_messaging(config)
        if not config.mqtt:
            raise InputError("There is no broker to watch. Add an [mqtt] table with its host.")
        if not (topic or config.telemetry.topics):
            raise InputError(
                "No [[telemetry.topics]] are mapped. See what there is with --topic '#'."
            )
        if topic and not re.fullmatch(r"(([^/+#\0]*|\+)/)*([^/+#\0]*|\+|#)", topic):
            raise InputError(
                f"--topic {topic!r}: + and # stand for whole levels, and # comes last."
            )

        def say(text: str) -> None:
            print(f"{datetime.now(config.timezone):%H:%M:%S} {text}", flush=True)

        with closing(Broker(config.mqtt)) as broker, suppress(KeyboardInterrupt):
            watch(broker, Collector(config, database, now=lambda: int(time.time())), say, topic)
            broker.start()
            broker.require_connection()
            say("Listening. Ctrl-C ends it.")
            threading.Event().wait(seconds)


@app.command()
def last(
    context: typer.Context,
    house: Annotated[str | None, typer.Option(help="Only this house's.")] = None,
    json: JsonFlag = False,
) -> None:
    """List each sensor's last reading, and those in the config that have never sent one."""
    from hpd.report.sensors import last_readings
    from hpd.report.tables import Column, Table

    with opened_to_read(context) as (config, database), database.read() as connection:
        rows = last_readings(connection, config, int(time.time()))
    rows = [row for row in rows if not house or row["house"] == config.house(house).id]
    if json:
        print_json([row | {"time": row["time"] and iso(row["time"])} for row in rows])
        return
    for row in rows:
        row["owner"] = row["house"] or row["zone"] or "site"
        row["time"] = row["time"] and local_text(row["time"], config.timezone)
    columns = [
        Column("owner", "Of"),
        Column("quantity", "Quantity"),
        Column("value", "Value", ",.2f"),
    ]
    columns += [Column("time", "Time"), Column("state", "State")]
    caption = "" if rows else "No sensor has reported, and no [[telemetry.topics]] are mapped."
    print_view_table(Table("Last readings", columns, rows, caption))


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
    from hpd.estimation.screening.marks import Mark
    from hpd.executor import open_executor
    from hpd.jobs.mark import mark_readings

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
