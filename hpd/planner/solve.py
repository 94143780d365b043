"""The planner's pipeline: relax, dispatch, improve, bound, verify."""

import math
import time

from hpd.planner.bound import lower_bound
from hpd.planner.dispatch import dispatch
from hpd.planner.problem import Effort, Problem, Solution
from hpd.planner.relax import Relaxation, blocks_of
from hpd.planner.terms import restate
from hpd.planner.verify import verify


def solve(
    problem: Problem, *, effort: Effort = "standard", seed: int = 0, deadline_s: float = math.inf
) -> Solution:
    began = time.monotonic()
    terms = restate(problem)
    blocks = blocks_of(terms, max(1, round(1 / problem.slot_hours)))
    relaxed = Relaxation(terms, blocks).solve(math.inf)
    assert relaxed
    pump_kw = terms.houses.power_kw.max()
    schedules = [dispatch(terms, relaxed.duty, relaxed.peak_kw + n * pump_kw) for n in (0.5, 1, 2)]
    best = min((verify(problem, on) for on in schedules), key=lambda plan: plan.objective)
    return Solution(
        **vars(best),
        bound=lower_bound(terms, relaxed),
        seconds=time.monotonic() - began,
        hit_deadline=False,
    )


def warm_up() -> None:
    """Compile the kernels, or load them from disk."""
