"""The commands that houses were really sent, for the pages of a day."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Bools
from hpd.core.timegrid import MINUTE, Stamp
from hpd.domain.command import CommandReason
from hpd.domain.plans import HousePlan, Plan
from hpd.inputs.commands import read_commands
from hpd.report.tables import Column, Table
from hpd.report.words import clock
from hpd.store.commands import read_sent

_REASONS: dict[CommandReason, str] = {
    "plan": "As planned",
    "no_schedule": "No schedule",
    "released": "Released by the operator",
    "returning": "Waiting for its turn to return",
    "undelivered": "The intended command did not get through",
    "floor": "The room was near its floor",
    "peak": "Held back for the peak",
    "limit": "Held back for a limit",
    "min_run": "Finishing its shortest run",
    "min_rest": "Finishing its shortest rest",
    "contract": "Its contract allowed nothing else",
    "export": "Taking surplus PV",
    "cooling": "Left free to cool",
    "turn": "Waiting for its turn after an outage",
}


def as_sent(
    connection: Connection,
    config: Config,
    plan: Plan,
    parts: Sequence[HousePlan],
    now: Stamp | None,
) -> list[HousePlan]:
    """These parts of the plan, with the commands that were sent in the slots that have begun."""
    houses = [config.houses[part.house] for part in parts if part.house in config.houses]
    if not houses:
        return list(parts)
    sent = read_commands(connection, houses, plan.grid, config.timezone, now, [plan])
    by_house = {house.id: sent[row] for row, house in enumerate(houses)}

    def changed(part: HousePlan) -> HousePlan:
        own = by_house.get(part.house, part.commands)
        return replace(part, commands=own, on=np.where(own.is_thermostat, part.on, own.is_on))

    return [changed(part) for part in parts]


def blocks_to_draw(config: Config, part: HousePlan) -> Bools:
    """By slot. Only for a house that hpd switches at will is `off` just an ordinary rest."""
    house = config.houses.get(part.house)
    is_plain_switch = part.controlled and house is not None and house.is_switched_at_will
    return part.commands.is_off & (not is_plain_switch)


def sent_table(
    connection: Connection, config: Config, house: str, day: date, now: Stamp
) -> list[Table]:
    """One table, or none for a house that was only sent its plans."""
    grid, timezone = config.grid(day), config.timezone
    entries = read_sent(connection, [house], grid.start, min(grid.end - 1, now))
    rows = [
        {
            "start": clock(entry.start, timezone),
            "end": "now" if entry.end > now else clock(entry.end, timezone),
            "minutes": round((min(entry.end, now) - entry.start) / MINUTE),
            "command": entry.command.state,
            "reason": _REASONS[entry.reason],
            "confirmed": "yes" if entry.confirmed_at else None,
        }
        for entry in reversed(entries)
        if entry.day == day
    ]
    columns = [
        Column("start", "From"),
        Column("end", "Until"),
        Column("minutes", "Minutes", "d"),
        Column("command", "Told"),
        Column("reason", "Why"),
        Column("confirmed", "Confirmed"),
    ]
    caption = "The newest first. Only relays confirm. In a gap, hpd was not running."
    return [Table("Commands sent", columns, rows, caption)] if rows else []
