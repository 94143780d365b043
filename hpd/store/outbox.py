"""The plans that still have to go out to each channel."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import date

from sqlalchemy import (
    Connection,
    bindparam,
    case,
    exists,
    func,
    literal,
    select,
    true,
    union,
    update,
)

from hpd.core.timegrid import MINUTE, Stamp
from hpd.store.bulk import insert_into
from hpd.store.plans import PLAN_END
from hpd.store.schema import deliveries, house_plans, plans

LONGEST_WAIT_S = 5 * MINUTE

_d = deliveries.c
_PENDING = _d.state == "pending"


def due_deliveries(
    connection: Connection, channel: str, *, now: Stamp | None
) -> dict[int, dict[str, int]]:
    """By plan id and house, the attempts so far. Without ``now``, those that wait as well."""
    query = select(_d.plan_id, _d.house, _d.attempts).where(_PENDING, _d.channel == channel)
    if now is not None:
        is_waiting = _d.due_at.between(now + 1, now + LONGEST_WAIT_S)  # or the clock stepped back
        query = query.where(~is_waiting | (_d.attempts == 0))
    due: dict[int, dict[str, int]] = defaultdict(dict)
    for plan_id, house, attempts in connection.execute(query.order_by(_d.plan_id, _d.house)):
        due[plan_id][house] = attempts
    return due


def retire(connection: Connection, *, now: Stamp, timeless: Collection[str]) -> None:
    """Give up on replaced plans, and on past days but for the ``timeless`` channels."""
    its_plan = plans.c.id == _d.plan_id
    replaced = exists().where(its_plan, ~plans.c.in_force)
    over = exists().where(its_plan, now >= PLAN_END) & _d.channel.not_in(timeless)
    for state, condition in (("superseded", replaced), ("expired", over)):
        connection.execute(update(deliveries).where(_PENDING, condition).values(state=state))


def record_delivered(
    connection: Connection, plan_id: int, channel: str, houses: Collection[str], *, now: Stamp
) -> None:
    rows = (_d.plan_id == plan_id) & (_d.channel == channel) & _d.house.in_(houses)
    connection.execute(
        update(deliveries)
        .where(rows)
        .values(
            state="delivered",
            attempts=_d.attempts + 1,
            delivered_at=func.coalesce(_d.delivered_at, now),
            error=None,
        )
    )


def record_failed(
    connection: Connection, plan_id: int, channel: str, failures: Mapping[str, tuple[str, Stamp]]
) -> None:
    """``failures`` gives by house the error, and when to try again."""
    if failures:
        row = (_d.plan_id == plan_id) & (_d.channel == channel) & (_d.house == bindparam("which"))
        connection.execute(
            update(deliveries).where(row, _PENDING).values(attempts=_d.attempts + 1),
            [{"which": h, "error": error, "due_at": at} for h, (error, at) in failures.items()],
        )


def is_in_force(connection: Connection, plan_id: int) -> bool:
    return bool(connection.scalar(select(plans.c.in_force).where(plans.c.id == plan_id)))


def requeue(
    connection: Connection,
    channel: str,
    first_day: date,
    last_day: date = date.max,
    *,
    now: Stamp,
    again: bool = True,
) -> None:
    """Queue the plans in force for a channel; ``again`` even if it has had them."""
    wanted = plans.c.in_force & plans.c.day.between(first_day, last_day)
    addressed = union(
        select(house_plans.c.plan_id, house_plans.c.house).join(plans).where(wanted),
        select(_d.plan_id, _d.house).join(plans).where(wanted),  # those that have left too
    ).subquery()
    rows = select(addressed, *map(literal, (channel, "pending", 0, now))).where(true())
    insert = insert_into(connection, deliveries).from_select(
        ["plan_id", "house", "channel", "state", "attempts", "due_at"], rows
    )
    keys = list(deliveries.primary_key)
    afresh = {"state": "pending", "due_at": now, "attempts": case((_PENDING, _d.attempts), else_=0)}
    connection.execute(
        insert.on_conflict_do_update(index_elements=keys, set_=afresh)
        if again
        else insert.on_conflict_do_nothing()
    )


def plans_in_force(connection: Connection, first_day: date, last_day: date) -> list[int]:
    """Their ids, by day."""
    query = select(plans.c.id).where(plans.c.in_force, plans.c.day.between(first_day, last_day))
    return list(connection.scalars(query.order_by(plans.c.day, plans.c.id)))


def first_planned_day(connection: Connection, earliest: date) -> date | None:
    query = select(func.min(plans.c.day)).where(plans.c.day >= earliest)
    first: date | None = connection.scalar(query)
    return first
