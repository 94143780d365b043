"""Choose between hpd's own solution and what another solver made of the same problem."""

from dataclasses import replace

from hpd.planner.problem import ExactResult, Problem, Solution
from hpd.planner.verify import BrokenRuleError, verify

_BOUND_TOLERANCE = 1e-4  # relative; the gap at which MILP solvers stop by default


def keep_better(problem: Problem, own: Solution, other: ExactResult) -> Solution:
    """Return the cheaper verified schedule with the higher bound.

    A solver whose schedule breaks a rule, or whose bound is above the cost of a verified schedule,
    has not solved this problem. Nothing of its result is then kept.
    """
    if other.on is None:
        best = replace(own, solver_fallback="The solver found no schedule in the time left.")
    else:
        try:
            verified = verify(problem, other.on, other.blocked)
        except BrokenRuleError as error:
            return replace(own, solver_fallback=f"The solver's schedule {error.breach}.")
        best = replace(own, **vars(verified)) if verified.objective < own.objective else own
    if other.bound > best.objective + _BOUND_TOLERANCE * (1 + abs(best.objective)):
        reason = "The solver's bound is above the cost of a verified schedule."
        return replace(own, solver_fallback=reason)
    return replace(best, bound=min(max(own.bound, other.bound), best.objective))
