"""The solve, as a task for a worker. Only the worker imports the solver's heavy libraries."""

from functools import partial

from hpd.config.planning import Planning
from hpd.executor import Task
from hpd.planner.problem import Problem, Solution

_OVERRUN_S = 5  # for the solver to notice its own deadline, verify its best plan and return it


def solve_task(problem: Problem, planning: Planning) -> Task[Solution]:
    hard_deadline_s = 1.25 * planning.deadline_seconds + _OVERRUN_S
    return Task(partial(_solve, problem, planning), hard_deadline_s, warm_up=_warm_up)


def _warm_up() -> None:
    from hpd.planner.solve import warm_up

    warm_up()


def _solve(problem: Problem, planning: Planning) -> Solution:
    from hpd.planner.solve import solve

    deadline_s = planning.deadline_seconds
    return solve(problem, effort=planning.effort, seed=planning.seed, deadline_s=deadline_s)
