"""The constraints on switching a heat pump."""

import pyomo.environ as pyo

from hpd.planner.exact.houses import tank_limit_c
from hpd.planner.exact.switches import Expression, recent_sum, state_in
from hpd.planner.problem import Problem
from hpd.planner.superposition import superpose
from hpd.thermal.model import HEAT, TANK, exact_step


def add_switching(model: pyo.ConcreteModel, problem: Problem) -> None:
    """(5): on[t] is 0 or 1, and on[t] − on[t − 1] = start[t] − stop[t]. Each start has a price.

    A run or rest that is under way at the first slot is finished first.
    """
    held_slots, was_on = superpose(problem).houses.held, problem.start.on

    def allowed(_: object, house: int, slot: int) -> tuple[int, int]:
        return (int(was_on[house]),) * 2 if slot < held_slots[house] else (0, 1)

    def switching(_: object, house: int, slot: int) -> Expression:
        change = model.on[house, slot] - state_in(model.on, was_on, house, slot - 1)
        return change == model.start[house, slot] - model.stop[house, slot]

    model.on = pyo.Var(model.houses, model.slots, domain=pyo.Integers, bounds=allowed)
    model.start = pyo.Var(model.houses, model.slots, bounds=(0, 1))
    model.stop = pyo.Var(model.houses, model.slots, bounds=(0, 1))
    model.switching = pyo.Constraint(model.houses, model.slots, rule=switching)
    model.cost["starts"] = problem.start_cost * sum(model.start.values())


def add_cut_out(model: pyo.ConcreteModel, problem: Problem) -> None:
    """is_cut_out[t] = 1 requires tank[t] + one slot's heating ≥ the tank's limit, in °C.

    Otherwise the row asks only that the tank is no cooler than with no heat at all.
    """
    heating_k = exact_step(problem.fleet, problem.slot_hours).drive[:, TANK, HEAT, None]
    full_c = tank_limit_c(problem) - problem.heat_kw * heating_k
    unheated_c = problem.when_forecast(0)[1]

    def cut_out(_: object, house: int, slot: int) -> Expression:
        at = house, slot
        least_c = unheated_c[at] + (full_c[at] - unheated_c[at]) * model.is_cut_out[at]
        return model.temperature_c[house, "tank", slot] >= least_c

    allowed = 0, int(problem.cuts_out)
    model.is_cut_out = pyo.Var(model.houses, model.slots, domain=pyo.Integers, bounds=allowed)
    model.cut_out = pyo.Constraint(model.houses, model.slots, rule=cut_out)


def add_min_run(model: pyo.ConcreteModel, problem: Problem) -> None:
    """(14), for any length: stop[t] − is_cut_out[t] ≤ on[t − lag], for each lag up to the minimum.

    So a run ends only after its minimum, unless the tank's limit ends it.
    """
    rows = [
        (house, slot, lag)
        for house in model.houses
        for slot in model.slots
        for lag in range(2, min(problem.min_run_slots[house], slot + 1) + 1)
    ]

    def min_run(_: object, house: int, slot: int, lag: int) -> Expression:
        was_on = state_in(model.on, problem.start.on, house, slot - lag)
        return model.stop[house, slot] - model.is_cut_out[house, slot] <= was_on

    model.min_run = pyo.Constraint(rows, rule=min_run)


def add_min_rest(model: pyo.ConcreteModel, problem: Problem) -> None:
    """(14), for any length: the stops within the last minimum rest + on[t] ≤ 1."""

    def min_rest(_: object, house: int, slot: int) -> Expression:
        stops = recent_sum(model.stop, house, slot, problem.min_rest_slots[house])
        return stops + model.on[house, slot] <= 1

    model.min_rest = pyo.Constraint(model.houses, model.slots, rule=min_rest)
