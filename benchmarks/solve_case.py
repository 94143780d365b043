"""Solve one case with the planner of `hpd plan`, at its default effort.

    python benchmarks/solve_case.py CASE.json PLAN.json

The seconds run from the problem in memory to the verified plan. Loading the compiled search, or
compiling it on first use, comes before that.
"""

import argparse
import json
from pathlib import Path

from cases import read_case

from hpd.config.planning import Planning
from hpd.planner.solve import solve, warm_up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("plan", type=Path)
    options, usual = parser.parse_args(), Planning()
    problem = read_case(options.case)
    warm_up()
    found = solve(problem, effort=usual.effort, seed=usual.seed, deadline_s=usual.deadline_seconds)
    on = ["".join("01"[slot] for slot in house) for house in found.on.tolist()]
    options.plan.write_text(json.dumps({"on": on, "bound": found.bound, "seconds": found.seconds}))


if __name__ == "__main__":
    main()
