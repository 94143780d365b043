"""The whole problem as one MILP. HiGHS can finish only very small ones: it is the tests' oracle."""

from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from hpd.arrays import Bools
from hpd.planner.highs import Program
from hpd.planner.model import Blocks, Model, relaxed_model
from hpd.planner.problem import Problem
from hpd.planner.superposition import Superposition, superpose
from hpd.thermal.model import TANK


@dataclass(frozen=True)
class Exact:
    on: Bools | None  # None if no schedule was found in time
    objective: float
    bound: float


def solve_exactly(problem: Problem, seconds: float) -> Exact:
    model = exact_model(superpose(problem))
    program = Program(model, mip_rel_gap=0)
    program.solve(seconds)
    on = program.values(model.duty).reshape(problem.heat_kw.shape) > 0.5
    return Exact(on if program.has_solution else None, program.objective, program.integer_bound)


def exact_model(linear: Superposition) -> Model:
    model = relaxed_model(linear, Blocks(np.arange(len(linear.feeder.net_kw) + 1)))
    model.duty.domain = pyo.Binary
    _add_starts(model, linear)
    _add_cut_outs(model, linear)
    _add_run_and_rest(model, linear)
    _add_overload_fixed_cost(model, linear)
    return model


def _add_starts(model: Model, linear: Superposition) -> None:
    each = model.duty.index_set()
    model.start, model.stop = pyo.Var(each, bounds=(0, 1)), pyo.Var(each, bounds=(0, 1))

    def switching(m: Model, h: int, t: int) -> object:
        before = m.duty[h, t - 1] if t else int(linear.houses.was_on[h])
        return m.duty[h, t] - before == m.start[h, t] - m.stop[h, t]

    model.switching = pyo.Constraint(each, rule=switching)
    model.cost.expr += linear.prices.start * sum(model.start.values())


def _add_cut_outs(model: Model, linear: Superposition) -> None:
    """A heat pump may cut out in a slot where running would take the tank past its limit."""
    houses, each = linear.houses, model.duty.index_set()
    model.cut_out = pyo.Var(each, domain=pyo.Binary, bounds=(0, int(linear.cuts_out)))

    def at_limit(m: Model, h: int, t: int) -> object:
        forgone_k = float(houses.heat_kw[h, t] * houses.tank_pulse[h, 0]) * (1 - m.duty[h, t])
        return (
            m.rise_k[h, t, TANK] + forgone_k
            >= float(houses.tank_headroom_k[h, t]) * m.cut_out[h, t]
        )

    model.at_limit = pyo.Constraint(each, rule=at_limit)


def _add_run_and_rest(model: Model, linear: Superposition) -> None:
    """(14), for any minimum: no stop soon after a start, and no start soon after a stop."""
    houses, each = linear.houses, model.duty.index_set()

    def lately(switch: pyo.Var, h: int, t: int, slots: int) -> object:
        return sum(switch[h, s] for s in range(max(t - slots + 1, 0), t + 1))

    def run(m: Model, h: int, t: int) -> object:
        cut_outs = lately(m.cut_out, h, t, houses.min_run[h])
        return lately(m.start, h, t, houses.min_run[h]) <= m.duty[h, t] + cut_outs

    def rest(m: Model, h: int, t: int) -> object:
        return lately(m.stop, h, t, houses.min_rest[h]) <= 1 - m.duty[h, t]

    model.min_run, model.min_rest = pyo.Constraint(each, rule=run), pyo.Constraint(each, rule=rest)


def _add_overload_fixed_cost(model: Model, linear: Superposition) -> None:
    """Without it, a slight overload would be a cheap way to fit in one more heat pump."""
    most_kw = float(linear.houses.power_kw.sum())
    model.overloaded = pyo.Var(model.blocks, domain=pyo.Binary)
    model.fixed_cost = pyo.Constraint(
        model.blocks, rule=lambda m, t: m.overload_kw[t] <= most_kw * m.overloaded[t]
    )
    model.cost.expr += linear.feeder.overload_fixed_cost * sum(model.overloaded.values())
