"""The whole problem as one MILP. HiGHS can finish only very small ones: it is the tests' oracle."""

from dataclasses import dataclass

import highspy
import numpy as np

from hpd.arrays import Bools, Ints
from hpd.planner.linear_program import LinearProgram, Term
from hpd.planner.model import Blocks, Model
from hpd.planner.problem import Problem
from hpd.planner.superposition import Superposition, convolve, superpose
from hpd.thermal.model import INDOOR, TANK


@dataclass(frozen=True)
class Exact:
    on: Bools | None  # None if no schedule was found in time
    blocked: Bools | None
    objective: float
    bound: float


def solve_exactly(problem: Problem, seconds: float) -> Exact:
    linear, program = superpose(problem), LinearProgram()
    slots = Blocks(np.arange(len(problem.price_per_kwh) + 1))
    model = Model(program, linear, slots, on_or_off=True)
    switches = _add_switches(model, model.duty, linear.houses.was_on, linear.prices.start)
    _add_run_and_rest(model, linear, *switches, _add_cut_outs(model, linear))
    _add_overload_fixed_cost(model, linear)
    _add_negative_surcharges(model, linear)
    blocked = _add_blocks(model, linear) if problem.wiring else None
    if blocked is not None:
        _add_thermostats(model, linear, blocked)
    program.solve(seconds)
    info = program.highs.getInfo()
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Exact(None, None, info.objective_function_value, info.mip_dual_bound)
    on = program.values(model.duty) > 0.5
    is_blocked = ~on if blocked is None else program.values(blocked) > 0.5
    return Exact(on, is_blocked, info.objective_function_value, info.mip_dual_bound)


def _add_switches(model: Model, state: Ints, before: Bools, cost: float = 0) -> tuple[Ints, Ints]:
    """state[t] − state[t − 1] = start[t] − stop[t]"""
    each, is_first = state.shape, np.arange(state.shape[1]) == 0
    start, stop = (model.variables(each, 0, 1, cost=own) for own in (cost, 0))
    was = np.outer(before, is_first)
    terms = (1, state), (is_first - 1, np.roll(state, 1, axis=1)), (-1, start), (1, stop)
    model.constrain(each, *terms, lower=was, upper=was)
    return start, stop


def _add_cut_outs(model: Model, linear: Superposition) -> Ints:
    """A heat pump may cut out in a slot where running would take the tank past its limit."""
    houses, each = linear.houses, model.duty.shape
    cut_out = model.variables(each, 0, int(linear.cuts_out), integer=True)
    slot_k = houses.heat_kw * houses.tank_pulse[:, :1]
    terms = (1, model.rise_k[TANK]), (-slot_k, model.duty), (-houses.tank_headroom_k, cut_out)
    model.constrain(each, *terms, lower=-slot_k)
    return cut_out


def _add_run_and_rest(
    model: Model, linear: Superposition, start: Ints, stop: Ints, cut_out: Ints
) -> None:
    """(14), for any minimum: no stop soon after a start, and no start soon after a stop."""
    houses, each = linear.houses, model.duty.shape
    runs = _lately(start, houses.min_run), _lately(cut_out, houses.min_run, -1)
    model.constrain(each, *runs, (-1, model.duty), upper=0)
    model.constrain(each, _lately(stop, houses.min_rest), (1, model.duty), upper=1)


def _lately(variables: Ints, slots: Ints, sign: int = 1) -> Term:
    """The sum over each house's last so many slots."""
    lag, slot = np.arange(slots.max())[:, None, None], np.arange(variables.shape[1])
    earlier = np.array([np.roll(variables, back, axis=1) for back in range(len(lag))])
    return sign * ((lag < slots[:, None]) & (lag <= slot)), earlier


def _add_overload_fixed_cost(model: Model, linear: Superposition) -> None:
    """Without it, a slight overload would be a cheap way to fit in one more heat pump."""
    shape, most_kw = model.overload_kw.shape, linear.houses.power_kw.sum(axis=0)
    overloaded = model.variables(shape, 0, 1, cost=linear.feeder.overload_fixed_cost, integer=True)
    model.constrain(shape, (1, model.overload_kw), (-most_kw, overloaded), upper=0)


def _add_negative_surcharges(model: Model, linear: Superposition) -> None:
    """beyond = max(side × (pumps − level), 0), where more of it would pay."""
    feeder, side = linear.feeder, linear.feeder.surcharge_side[:, None]
    shape, level_kw = feeder.surcharge_price.shape, feeder.surcharge_level_kw
    far_kw = linear.houses.power_kw.sum(axis=0) + abs(level_kw)
    beyond = model.variables(shape, cost=feeder.surcharge_price.clip(max=0))
    is_beyond = model.variables(shape, 0, 1, integer=True)
    model.constrain(shape, (1, beyond), (-far_kw, is_beyond), upper=0)
    terms = (1, beyond), (-side, model.pumps_kw), (far_kw, is_beyond)
    model.constrain(shape, *terms, upper=far_kw - side * level_kw)


def _add_blocks(model: Model, linear: Superposition) -> Ints:
    """The contract: how long, how far apart, and how many in each of the two days."""
    terms, each, day = linear.thermostats, model.duty.shape, linear.feeder.day_slots
    slot, was_blocked = np.arange(each[1]), terms.blocked_for > 0
    too_soon = ~was_blocked[:, None] & (slot < (terms.gap - terms.free_for)[:, None])
    blocked = model.variables(each, 0, ~too_soon, integer=True)
    model.constrain(each, (1, blocked), (1, model.duty), upper=1)
    start, stop = _add_switches(model, blocked, was_blocked)
    window = np.minimum(terms.longest + 1, each[1])
    carried = np.minimum(terms.blocked_for[:, None], (terms.longest[:, None] - slot).clip(min=0))
    model.constrain(each, _lately(blocked, window), upper=terms.longest[:, None] - carried)
    model.constrain(each, _lately(stop, terms.gap), (1, blocked), upper=1)
    shortest = np.where(terms.has_limits, terms.shortest, 1)
    model.constrain(each, _lately(start, shortest), (-1, blocked), upper=0)

    goes_on_anew = (was_blocked & (terms.used_today == 0)) * 1, blocked[:, 0]
    today = 1, start[:, :day].T
    left = (terms.per_day - terms.used_today).clip(min=0)
    model.constrain(each[:1], today, goes_on_anew, upper=left)
    if day < each[1]:
        tomorrow = (1, blocked[:, day]), (1, start[:, day + 1 :].T)
        model.constrain(each[:1], *tomorrow, upper=terms.per_day)
    return blocked


def _add_thermostats(model: Model, linear: Superposition, blocked: Ints) -> None:
    """Price a run above the point where it stops, and a rest under its call that is no block."""
    terms, each, rise_k = linear.thermostats, model.duty.shape, model.rise_k[INDOOR]
    over_k, under_k = (model.variables(each, cost=linear.prices.cold) for _ in range(2))
    most_k = convolve(linear.houses.heat_kw, linear.houses.indoor_pulse) + 1
    stops_k, calls_k = np.minimum(terms.stops_rise_k, most_k), terms.calls_rise_k.clip(min=0)
    model.constrain(each, (1, rise_k), (-1, over_k), (most_k - stops_k, model.duty), upper=most_k)
    excused = (calls_k, model.duty), (calls_k, blocked)
    model.constrain(each, (1, rise_k), (1, under_k), *excused, lower=calls_k)
