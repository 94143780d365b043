"""Let `planning.solver` improve on hpd's plan, in a process that may crash or hang at no cost."""

import threading
import time
from dataclasses import replace
from functools import partial

from hpd.core.errors import HpdError
from hpd.executor import Closed, Task, TaskFailed
from hpd.executor.local import LocalExecutor
from hpd.planner.better_plan import keep_better
from hpd.planner.problem import ExactResult, Problem, Solution


def improve_with_solver(
    problem: Problem, own: Solution, solver: str, seconds: float, grace_s: float
) -> Solution:
    """Give the solver ``seconds``, and stop it ``grace_s`` later. This never raises for a solver.

    If it gives no result, ``own`` is returned with the reason in `Solution.solver_fallback`.
    """
    if seconds <= 0:
        return replace(own, solver_fallback="No time was left for the solver.")
    began, limit_s = time.monotonic(), seconds + grace_s
    result: ExactResult | str
    with LocalExecutor(1) as executor:
        # The executor starts a crashed task again, so one timer has to cover both attempts.
        timer = threading.Timer(limit_s, executor.close)
        timer.start()
        try:
            call = partial(_solve_exactly, problem, own, solver, began + seconds)
            result = executor.run(Task(call, 2 * limit_s))
        except Closed:
            result = f"The solver overran the deadline, and was stopped after {limit_s:.0f} s."
        except (TaskFailed, OSError) as error:
            result = f"The solver failed: {str(error).rstrip('.')}."
        finally:
            timer.cancel()
    if isinstance(result, str):
        best = replace(own, solver_fallback=result)
    else:
        best = keep_better(problem, own, result)
    return replace(best, seconds=own.seconds + time.monotonic() - began)


def _solve_exactly(problem: Problem, own: Solution, solver: str, until: float) -> ExactResult | str:
    """Return the solver's result, or the reason why it could not be asked."""
    from hpd.planner.exact.solver import solve_exactly

    try:
        return solve_exactly(problem, until - time.monotonic(), solver, (own.on, own.blocked))
    except HpdError as error:
        return str(error)
