"""The whole problem as one MILP. HiGHS can finish only very small ones: it is the tests' oracle."""

from dataclasses import dataclass

import highspy
import numpy as np

from hpd.arrays import Bools, Ints
from hpd.planner.linear_program import Term
from hpd.planner.model import Blocks, Model
from hpd.planner.problem import Problem
from hpd.planner.superposition import Superposition, superpose
from hpd.thermal.model import TANK


@dataclass(frozen=True)
class Exact:
    on: Bools | None  # None if no schedule was found in time
    objective: float
    bound: float


def solve_exactly(problem: Problem, seconds: float) -> Exact:
    linear = superpose(problem)
    model = Model(linear, Blocks(np.arange(len(problem.price_per_kwh) + 1)), on_or_off=True)
    _add_run_and_rest(model, linear, *_add_starts(model, linear), _add_cut_outs(model, linear))
    _add_overload_fixed_cost(model, linear)
    model.solve(seconds)
    info = model.highs.getInfo()
    is_found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    on = model.values(model.duty) > 0.5 if is_found else None
    return Exact(on, info.objective_function_value, info.mip_dual_bound)


def _add_starts(model: Model, linear: Superposition) -> tuple[Ints, Ints]:
    """duty[t] − duty[t − 1] = start[t] − stop[t]"""
    each, is_first = model.duty.shape, np.arange(model.duty.shape[1]) == 0
    start, stop = (model.variables(each, 0, 1, cost=cost) for cost in (linear.prices.start, 0))
    was_on = np.outer(linear.houses.was_on, is_first)
    before = is_first - 1, np.roll(model.duty, 1, axis=1)
    terms = (1, model.duty), before, (-1, start), (1, stop)
    model.constrain(each, *terms, lower=was_on, upper=was_on)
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
