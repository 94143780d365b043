"""hpd's planner beside plain HiGHS on the whole MILP, for each solver case.

    python benchmarks/planner.py FOLDER_OR_CASE ... [--highs-seconds 60]

Each solver has one thread and a process of its own, and they run one after the other. HiGHS's
process is stopped at three times its limit, which also has to cover building the model.
"""

import argparse
import resource
import time
from functools import partial
from pathlib import Path

from cases import read_case

from hpd.executor import Task, TaskFailed
from hpd.executor.local import LocalExecutor
from hpd.planner.exact.solver import solve_exactly
from hpd.planner.problem import Problem
from hpd.planner.solve import solve, warm_up
from hpd.planner.verify import verify


def with_hpd(problem: Problem) -> str:
    with LocalExecutor(1) as executor:
        found = executor.run(Task(partial(solve, problem), 600, warm_up))
        peak_mb = executor.run(Task(partial(resource.getrusage, resource.RUSAGE_SELF), 60))[2] / 1e3
    return (
        f"{found.objective:10.2f} {found.bound:10.2f} {found.gap:6.2%} {found.seconds:5.1f} "
        f"{peak_mb:5.0f}"
    )


def with_highs(problem: Problem, seconds: float) -> str:
    began = time.perf_counter()
    try:
        with LocalExecutor(1) as executor:
            found = executor.run(Task(partial(solve_exactly, problem, seconds), 3 * seconds))
    except TaskFailed:
        return f"{'no plan':>10} {'none':>10} {time.perf_counter() - began:5.0f}"
    objective = "no plan" if found.on is None else f"{verify(problem, found.on).objective:.2f}"
    return f"{objective:>10} {found.bound:10.2f} {time.perf_counter() - began:5.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--highs-seconds", type=float, default=60)
    options = parser.parse_args()
    paths = [p for given in options.cases for p in (sorted(given.glob("*.json")) or [given])]
    print(f"{'':20} {'hpd':>10} {'bound':>10} {'gap':>6} {'s':>5} {'MB':>5} |", end="")
    print(f"{'HiGHS':>11} {'bound':>10} {'s':>5}")
    for path in paths:
        problem = read_case(path)
        own, plain = with_hpd(problem), with_highs(problem, options.highs_seconds)
        print(f"{path.stem:20} {own} | {plain}", flush=True)


if __name__ == "__main__":
    main()
