"""Give the exact model to a solver that Pyomo knows."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from hpd.core.arrays import Bools
from hpd.core.errors import HpdError, suggest
from hpd.planner.deadline import Deadline
from hpd.planner.exact.model import build_model
from hpd.planner.problem import ExactResult, Problem

# Pyomo's older interfaces to these solvers do not pass its `timelimit` on, so it is set by name.
_TIME_LIMIT_OPTIONS = {
    "gurobi": "TimeLimit",
    "gurobi_direct": "TimeLimit",
    "cplex_direct": "timelimit",
}


def find_solver(name: str) -> Any:
    """Return Pyomo's interface to the solver, or raise `HpdError` if it cannot be used here."""
    # Pyomo would take any other name for a program to run.
    if name not in pyo.SolverFactory:
        known = sorted(known for known in pyo.SolverFactory if not known.startswith("_"))
        raise HpdError(f"Pyomo knows no solver {name!r}. {suggest(name, known)}")
    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name)
        if not (solver.available(exception_flag=False) and solver.license_is_valid()):
            raise HpdError(f"The solver {name!r} is not installed, or has no licence.")
    return solver


def solve_exactly(
    problem: Problem,
    seconds: float,
    solver_name: str = "highs",
    start: tuple[Bools, Bools] | None = None,
) -> ExactResult:
    """Solve until the optimum is proven, or for about ``seconds``, which a solver may overrun.

    ``start`` is a schedule to set out from, as its ``on`` and ``blocked``.
    """
    deadline, solver, model = Deadline(seconds), find_solver(solver_name), build_model(problem)
    if start:
        for variable, values in zip(("on", "blocked"), start, strict=True):
            for at, decision in getattr(model, variable, {}).items():
                decision.set_value(int(values[at]))
    # Pyomo takes up to twice as long to hand a model over as to build it, off the solver's clock.
    limit_s = max(deadline.left_s - 2 * deadline.elapsed_s, 1)
    results = _run(solver, solver_name, model, math.floor(limit_s), has_start=bool(start))

    bound = results.problem.lower_bound
    bound = float(bound) if bound is not None and math.isfinite(bound) else -math.inf
    if not len(results.solution):
        return ExactResult(on=None, blocked=None, objective=math.inf, bound=bound)
    with LoggingIntercept(module="pyomo"):  # It warns of a solution that is not proven optimal.
        model.solutions.load_from(results)
    on = _values(model.on, np.zeros(problem.heat_kw.shape, np.bool_))
    blocked = _values(getattr(model, "blocked", {}), ~on)
    objective = float(results.problem.upper_bound)
    return ExactResult(on=on, blocked=blocked, objective=objective, bound=bound)


def _run(solver: Any, name: str, model: pyo.ConcreteModel, limit_s: int, *, has_start: bool) -> Any:
    """Pyomo's newer interfaces take their settings in `config`, and the older as arguments."""
    settings = {"threads": 1, "rel_gap": 0, "warmstart_discrete_vars": has_start}
    for key, value in settings.items():
        if key in getattr(solver, "config", ()):
            solver.config[key] = value
    if name in _TIME_LIMIT_OPTIONS:
        solver.options[_TIME_LIMIT_OPTIONS[name]] = limit_s
    arguments = {"warmstart": True} if has_start and solver.warm_start_capable() else {}
    return solver.solve(model, timelimit=limit_s, load_solutions=False, **arguments)


def _values(decisions: pyo.Var, otherwise: Bools) -> Bools:
    """Return binary variables as (house, slot). Some solvers report only those that are not 0."""
    values = otherwise.copy()
    for at, decision in decisions.items():
        values[at] = (decision.value or 0) > 0.5
    return values
