"""The solves, as tasks for a worker. Only the worker imports the solver's heavy libraries."""

from collections.abc import Sequence
from functools import partial

from hpd.config.planning import Planning
from hpd.core.arrays import Floats
from hpd.executor import Task
from hpd.planner.problem import Head, Problem, Solution, Split
from hpd.scheduling.external_solver import improve_with_solver

_OVERRUN_S = 5  # for the solver to notice its own deadline, verify its best plan and return it


def solve_task(
    problem: Problem, planning: Planning, last_on: Floats | None = None
) -> Task[Solution]:
    return Task(
        partial(_solve, problem, planning, last_on), _hard_deadline_s(planning), warm_up=_warm_up
    )


def bound_task(problem: Problem, planning: Planning) -> Task[float]:
    return Task(partial(_bound, problem, planning), _hard_deadline_s(planning), warm_up=_warm_up)


def split_task(
    head: Head, zones: Sequence[Problem], weights: Floats, planning: Planning
) -> Task[Split]:
    call = partial(_split, head, zones, weights, planning.deadline_seconds)
    return Task(call, _hard_deadline_s(planning), warm_up=_warm_up)


def _hard_deadline_s(planning: Planning) -> float:
    return 1.25 * planning.deadline_seconds + _OVERRUN_S


def _warm_up() -> None:
    from hpd.planner.solve import warm_up

    warm_up()


def _solve(problem: Problem, planning: Planning, last_on: Floats | None) -> Solution:
    from hpd.planner.solve import solve

    deadline_s = planning.deadline_seconds
    own = solve(
        problem, effort=planning.effort, seed=planning.seed, deadline_s=deadline_s, last_on=last_on
    )
    if planning.solver is None:
        return own
    # The solver is stopped halfway to the hard deadline, which leaves time to verify and reply.
    grace_s = (_hard_deadline_s(planning) - deadline_s) / 2
    return improve_with_solver(problem, own, planning.solver, deadline_s - own.seconds, grace_s)


def _bound(problem: Problem, planning: Planning) -> float:
    from hpd.planner.solve import prove_bound

    return prove_bound(problem, effort=planning.effort, deadline_s=planning.deadline_seconds)


def _split(head: Head, zones: Sequence[Problem], weights: Floats, seconds: float) -> Split:
    from hpd.planner.head import split_head

    return split_head(head, zones, weights, seconds)
