"""The whole problem as one MILP. HiGHS can finish only very small ones: it is the tests' oracle."""

from dataclasses import dataclass

from hpd.arrays import Bools
from hpd.planner.highs import Program
from hpd.planner.model import exact_model
from hpd.planner.problem import Problem
from hpd.planner.superposition import superpose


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
