"""The limits on blocks, and on what a thermostat does. The paper has neither.

Only a house whose contract limits its blocks has ``blocked`` variables. Any other house is
blocked whenever it is off. Lengths are in slots.
"""

import numpy as np
import pyomo.environ as pyo

from hpd.domain.contract import UNLIMITED
from hpd.planner.exact.switches import Expression, recent_sum, state_in
from hpd.planner.problem import ControlLimits, Problem


def add_blocking(model: pyo.ConcreteModel, control_limits: ControlLimits) -> None:
    """blocked[t] − blocked[t − 1] = block_start[t] − block_end[t], and blocked[t] + on[t] ≤ 1.

    A pause that is under way at the first slot is finished first.
    """
    ledger, was_blocked = control_limits.ledger, control_limits.ledger.blocked_for > 0
    first_allowed = np.where(was_blocked, ~ledger.may_block, ledger.gap - ledger.free_for)
    model.contracted = pyo.Set(initialize=np.flatnonzero(ledger.has_limits).tolist())
    each = model.contracted, model.slots

    def allowed(_: object, house: int, slot: int) -> tuple[int, int]:
        return 0, int(slot >= first_allowed[house])

    def blocking(_: object, house: int, slot: int) -> Expression:
        change = model.blocked[house, slot] - state_in(model.blocked, was_blocked, house, slot - 1)
        return change == model.block_start[house, slot] - model.block_end[house, slot]

    def blocking_stops_heat(_: object, house: int, slot: int) -> Expression:
        return model.blocked[house, slot] + model.on[house, slot] <= 1

    model.blocked = pyo.Var(*each, domain=pyo.Integers, bounds=allowed)
    model.block_start = pyo.Var(*each, bounds=(0, 1))
    model.block_end = pyo.Var(*each, bounds=(0, 1))
    model.blocking = pyo.Constraint(*each, rule=blocking)
    model.blocking_stops_heat = pyo.Constraint(*each, rule=blocking_stops_heat)


def add_longest_block(model: pyo.ConcreteModel, control_limits: ControlLimits) -> None:
    """Of any longest + 1 slots in a row, at most longest are blocked, counting those before."""
    ledger = control_limits.ledger

    def longest_block(_: object, house: int, slot: int) -> Expression:
        longest = ledger.longest[house]
        if longest >= UNLIMITED:
            return pyo.Constraint.Skip
        before = min(ledger.blocked_for[house], max(longest - slot, 0))
        return recent_sum(model.blocked, house, slot, longest + 1) <= int(longest - before)

    model.longest_block = pyo.Constraint(model.contracted, model.slots, rule=longest_block)


def add_shortest_block(model: pyo.ConcreteModel, control_limits: ControlLimits) -> None:
    """The block starts within the last shortest block ≤ blocked[t]."""

    def shortest_block(_: object, house: int, slot: int) -> Expression:
        starts = recent_sum(model.block_start, house, slot, control_limits.shortest_block[house])
        return starts <= model.blocked[house, slot]

    model.shortest_block = pyo.Constraint(model.contracted, model.slots, rule=shortest_block)


def add_block_gap(model: pyo.ConcreteModel, control_limits: ControlLimits) -> None:
    """The block ends within the last shortest pause + blocked[t] ≤ 1."""

    def block_gap(_: object, house: int, slot: int) -> Expression:
        ends = recent_sum(model.block_end, house, slot, control_limits.ledger.gap[house])
        return ends + model.blocked[house, slot] <= 1

    model.block_gap = pyo.Constraint(model.contracted, model.slots, rule=block_gap)


def add_blocks_per_day(
    model: pyo.ConcreteModel, control_limits: ControlLimits, day_slots: int
) -> None:
    """A day's blocks ≤ those that it has left. A block that passes midnight counts on both days."""
    ledger = control_limits.ledger
    days = {"day": range(day_slots), "lookahead": range(day_slots, len(model.slots))}

    def blocks_per_day(_: object, house: int, day: str) -> Expression:
        if ledger.per_day[house] >= UNLIMITED or not days[day]:
            return pyo.Constraint.Skip
        first, *later = days[day]
        used = ledger.used_today[house] if day == "day" else 0
        # A block under way is among those used, unless the day has used none yet.
        in_first_slot = model.block_start if used else model.blocked
        blocks = in_first_slot[house, first] + sum(model.block_start[house, t] for t in later)
        return blocks <= int(max(ledger.per_day[house] - used, 0))

    model.blocks_per_day = pyo.Constraint(model.contracted, list(days), rule=blocks_per_day)


def add_thermostat_stop(
    model: pyo.ConcreteModel, problem: Problem, control_limits: ControlLimits
) -> None:
    """While on[t] = 1, indoor[t] − over_stop[t] ≤ the thermostat's switch-off point, in °C.

    Each kelvin-hour over it pays the cold price. While the heat pump is off, the row asks only
    that the room is no warmer than with heat in every slot.
    """
    warmest_c = problem.when_forecast(problem.heat_kw)[0]
    rows = [tuple(at) for at in np.argwhere(control_limits.stops_c < warmest_c).tolist()]

    def thermostat_stop(_: object, house: int, slot: int) -> Expression:
        at = house, slot
        most_c = warmest_c[at] - (warmest_c[at] - control_limits.stops_c[at]) * model.on[at]
        return model.temperature_c[house, "indoor", slot] - model.over_stop_k[at] <= most_c

    model.over_stop_k = pyo.Var(rows, domain=pyo.NonNegativeReals)
    model.thermostat_stop = pyo.Constraint(rows, rule=thermostat_stop)
    price_per_k = problem.cold_price_per_kh * problem.slot_hours
    model.cost["thermostat_stop"] = price_per_k * sum(model.over_stop_k.values())


def add_thermostat_call(
    model: pyo.ConcreteModel, problem: Problem, control_limits: ControlLimits
) -> None:
    """While neither on nor blocked, indoor[t] + under_call[t] ≥ the switch-on point, in °C.

    Each kelvin-hour under it pays the cold price. Otherwise the row asks only that the room is
    no cooler than with no heat at all.
    """
    unheated_c = problem.when_forecast(0)[0]
    may_call = (control_limits.calls_c > unheated_c) & control_limits.ledger.has_limits[:, None]
    rows = [tuple(at) for at in np.argwhere(may_call).tolist()]

    def thermostat_call(_: object, house: int, slot: int) -> Expression:
        at = house, slot
        rests_freely = 1 - model.on[at] - model.blocked[at]
        least_c = unheated_c[at] + (control_limits.calls_c[at] - unheated_c[at]) * rests_freely
        return model.temperature_c[house, "indoor", slot] + model.under_call_k[at] >= least_c

    model.under_call_k = pyo.Var(rows, domain=pyo.NonNegativeReals)
    model.thermostat_call = pyo.Constraint(rows, rule=thermostat_call)
    price_per_k = problem.cold_price_per_kh * problem.slot_hours
    model.cost["thermostat_call"] = price_per_k * sum(model.under_call_k.values())
