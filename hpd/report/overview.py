"""The status in words, for the first page and for the terminal."""

from hpd.report.history import zones_table
from hpd.report.plan import plans_table
from hpd.report.sensors import sensor_name
from hpd.report.status import Status
from hpd.report.tables import Column, Table
from hpd.report.totals import outcome_tiles
from hpd.report.view import View
from hpd.report.words import count, duration, long_day, number
from hpd.timegrid import ONE_DAY, Stamp, local_text

_MOST_ROWS = 200


def headline(status: Status) -> str:
    many = len(status.attention)
    return f"{count(many, 'thing')} need{'s' * (many == 1)} attention" if many else "All is well"


def facts(status: Status) -> dict[str, str]:
    config, now, sensors = status.config, status.now, status.sensors

    def when(stamp: Stamp) -> str:
        return local_text(stamp, config.timezone)

    daemon = str(status.daemon)
    if status.heartbeat and daemon != "running":
        daemon += f" since {when(status.heartbeat)}"
    last = "none yet"
    for run in status.last_planning[:1]:
        last = f"{when(run.started_at)}, for {run.day}: {status.last_status}"
    due_at = config.planning_time(status.next_day)
    coming = f"in {duration(due_at - now)}" if daemon == "running" else "if the daemon is started"
    waiting = ", ".join(f"{backlog.plans:,} to {backlog.channel}" for backlog in status.backlogs)
    faults = ", ".join(f"{many:,} {fault}" for fault, many in status.faults.items())
    stale = f"{len(sensors.stale):,} of {sensors.known:,}" if sensors.known else "no live sensors"
    return {
        "Daemon": daemon,
        "Last run": last,
        "Next run": f"{when(due_at)}, for {status.next_day}, {coming}",
        "Fallbacks": ", ".join(dict.fromkeys(note.code for note in status.fallbacks)) or "none",
        "Undelivered": waiting or "none",
        "Stale sensors": stale + (f"; faulty readings today: {faults}" if faults else ""),
    }


def result_title(status: Status) -> str:
    day = status.result[0].day
    return f"{'Yesterday' if day == status.today - ONE_DAY else 'Last settled'}, {long_day(day)}"


def overview(status: Status) -> list[View]:
    config = status.config
    rows = [{"what": what, "state": state} for what, state in facts(status).items()]
    tables = [
        Table("Operations", [Column("what", ""), Column("state", "")], rows),
        plans_table(status.plans, "Plans in force"),
        _sensors(status),
        _alerts(status),
    ]
    size = f"{count(len(config.houses), 'house')} in {count(len(config.zones), 'zone')}"
    lead = f"{size}, at {local_text(status.now, config.timezone)}."
    views = [View(headline(status), lead, status.attention)]
    if status.result:
        tiles = outcome_tiles(status.result, config.site.currency)
        zones = [zones_table(status.result)] if len(status.result) > 1 else []
        views.append(View(result_title(status), tiles=tiles, blocks=zones))
    routine = [note for note in status.fallbacks if not note.needs_attention]
    return [*views, View("Now", notes=routine, blocks=[table for table in tables if table.rows])]


def _sensors(status: Status) -> Table:
    stale = status.sensors.stale
    rows = [
        {
            "sensor": sensor_name(key),
            "time": local_text(time, status.config.timezone),
            "value": number(value),
        }
        for key, time, value in stale[:_MOST_ROWS]
    ]
    columns = [Column("sensor", "Sensor"), Column("time", "Last reading"), Column("value", "Value")]
    return Table("Stale sensors", columns, rows, _cut(len(stale)))


def _alerts(status: Status) -> Table:
    rows = [
        alert._asdict() | {"time": local_text(alert.raised_at, status.config.timezone)}
        for alert in status.alerts[:_MOST_ROWS]
    ]
    columns = [Column("time", "Raised"), Column("subject", "About"), Column("message", "Message")]
    return Table("Alerts of the last 24 hours", columns, rows, _cut(len(status.alerts)))


def _cut(rows: int) -> str:
    return f"The first {_MOST_ROWS} of {rows:,}; `hpd status --json` has all." * (rows > _MOST_ROWS)
