"""Tell the operator of each ordered reduction that the plans expect to miss."""

from hpd.config import Config
from hpd.core.timegrid import Stamp, local_date
from hpd.domain.plans import Note
from hpd.inputs.reductions import read_shortfall_kw
from hpd.store.alerts import raise_alert
from hpd.store.database import Database
from hpd.store.reductions import LONGEST_S, Reduction, read_in_force

MISSED = "reduction_missed"


def alert_missed_reductions(config: Config, database: Database, *, now: Stamp) -> None:
    with database.read() as connection:
        orders = read_in_force(connection, now, now + LONGEST_S, now)
        shortfalls = [
            (o, kw) for o in orders if (kw := read_shortfall_kw(connection, config, o, now))
        ]
    for order, shortfall_kw in shortfalls:
        note, today = (
            Note(MISSED, describe_miss(order.id, order.limit_kw, shortfall_kw)),
            local_date(now, config.timezone),
        )
        with database.write() as connection:
            raise_alert(connection, note, subject=subject_of(order), day=today, now=now)


def describe_miss(number: int, limit_kw: float, shortfall_kw: float) -> str:
    return (
        f"Reduction {number} is expected to be missed: the load will be up to "
        f"{shortfall_kw:.1f} kW above its limit of {limit_kw:g} kW."
    )


def subject_of(order: Reduction) -> str:
    return f"reduction {order.id}"
