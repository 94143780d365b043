"""What tells whether the installation is well: deliveries, sensors and the last planning."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from hpd.core.quantities import MEASURED, Key, Quantity
from hpd.core.timegrid import Stamp
from hpd.store.runs import Run, read_runs
from hpd.store.schema import deliveries, plans, reading_faults, readings, runs, series


class Backlog(NamedTuple):
    channel: str
    plans: int  # one for each house and day
    since: Stamp
    error: str | None


class LastSample(NamedTuple):
    key: Key
    time: Stamp
    value: float


def read_backlogs(connection: Connection, today: date) -> list[Backlog]:
    """By channel, the plans in force from today on that it has yet to take."""
    d = deliveries.c
    query = (
        select(d.channel, func.count(), func.min(runs.c.started_at), func.max(d.error))
        .select_from(deliveries.join(plans).join(runs))
        .where(d.state == "pending", plans.c.in_force, plans.c.day >= today)
    )
    rows = connection.execute(query.group_by(d.channel).order_by(d.channel))
    return [Backlog(*row) for row in rows]


def read_last_samples(connection: Connection) -> list[LastSample]:
    """Of each measured series that ends in a sample. One that ends in a mean was imported."""
    s, r, other = series.c, readings.c, readings.alias()
    last = select(func.max(other.c.start)).where(other.c.series_id == s.id).scalar_subquery()
    # Three look-ups by key for each series. A join might be planned as a scan of all readings.
    start, length_s, value = (
        select(cell).where(r.series_id == s.id, r.start == last.correlate(series)).scalar_subquery()
        for cell in (r.start, r.length_s, r.value)
    )
    query = select(s.quantity, s.zone, s.house, start, value)
    rows = connection.execute(query.where(s.source == MEASURED, length_s == 0))
    return [
        LastSample(Key(Quantity(quantity), zone, house), time, number)
        for quantity, zone, house, time, number in rows
    ]


def read_fault_counts(connection: Connection, day: date) -> dict[str, int]:
    f = reading_faults.c
    query = select(f.fault, func.sum(f["count"])).where(f.day == day).group_by(f.fault)
    return {fault: int(count) for fault, count in connection.execute(query.order_by(f.fault))}


def read_last_planning(connection: Connection) -> list[Run]:
    """The zones' runs within the plan job that ran last."""
    query = select(runs.c.run_id, runs.c.day).where(runs.c.job == "plan")
    last = connection.execute(query.order_by(runs.c.id.desc()).limit(1)).first()
    found = read_runs(connection, last.day, last.day) if last else []
    return [run for run in found if last and (run.job, run.run_id) == ("plan", last.run_id)]
