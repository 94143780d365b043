"""`planning.solver` can improve a plan, and can never lose one."""

import subprocess
import sys
from dataclasses import replace

import highspy
import numpy as np
import pytest

from hpd.config.planning import Planning
from hpd.jobs.check import check
from hpd.planner.better_plan import keep_better
from hpd.planner.exact.solver import solve_exactly
from hpd.planner.problem import ExactResult
from hpd.planner.solve import solve
from hpd.planner.verify import verify
from hpd.scheduling import external_solver
from hpd.scheduling.external_solver import improve_with_solver
from hpd.scheduling.solver_task import solve_task
from tests.support import broken_solvers
from tests.support.needs import ROOT
from tests.support.problems import plain, under_rule

PAID_TO_HEAT = plain(price_per_kwh=np.array([1.0, -1, -1, 1]), min_run_slots=np.array([2]))


def schedule(text):
    return np.array([[slot == "1" for slot in text]])


def own_plan(text="0000", bound=-20.0):
    return replace(solve(PAID_TO_HEAT), **vars(verify(PAID_TO_HEAT, schedule(text))), bound=bound)


def reported(text, bound):
    return ExactResult(on=schedule(text), blocked=~schedule(text), objective=-99, bound=bound)


def test_highs_improves_a_poor_plan_and_proves_it():
    found = improve_with_solver(PAID_TO_HEAT, own_plan(), "highs", 60, 60)
    assert (found.on == schedule("0110")).all()
    assert (found.objective, found.bound) == pytest.approx((-10, -10))
    assert found.load_kw.tolist() == [0, 5, 5, 0]
    assert found.solver_fallback is None


def test_the_configured_solver_closes_the_gap_that_hpd_leaves():
    problem = under_rule("all", 0)
    own, helped = (solve_task(problem, Planning(solver=name)).call() for name in (None, "highs"))
    assert own.gap > 0.01
    assert helped.gap == pytest.approx(0, abs=1e-5)
    assert helped.objective <= own.objective


def test_highs_is_given_the_plan_as_its_start(monkeypatch):
    problem, given = under_rule("all", 0), []
    own = solve(problem, effort="quick")
    monkeypatch.setattr(highspy.Highs, "setSolution", lambda *call: given.append(call[-1]))
    solve_exactly(problem, 60, start=(own.on, own.blocked))
    assert [(len(values), values.sum()) for values in given] == [
        (2 * own.on.size, own.on.sum() + own.blocked.sum())
    ]


@pytest.mark.parametrize(
    ("problem", "solver", "seconds", "reason"),
    [
        (PAID_TO_HEAT, "higs", 60, "knows no solver 'higs'. Did you mean 'highs'?"),
        (replace(PAID_TO_HEAT, start_cost=-1), "highs", 60, "cannot state a negative price"),
        (PAID_TO_HEAT, "highs", 0, "No time was left"),
    ],
)
def test_a_solver_that_cannot_be_asked_leaves_the_plan_standing(problem, solver, seconds, reason):
    found = improve_with_solver(problem, own_plan(), solver, seconds, 60)
    assert reason in found.solver_fallback
    assert (found.objective, found.bound) == (0, -20)


@pytest.mark.parametrize(
    ("solver", "seconds", "reason"),
    [
        (broken_solvers.crash, 60, "ended with status 9"),
        (broken_solvers.lose_licence, 60, "The licence server does not answer."),
        (broken_solvers.hang, 0.5, "overran the deadline"),
    ],
)
def test_a_solver_that_goes_wrong_leaves_the_plan_standing(monkeypatch, solver, seconds, reason):
    monkeypatch.setattr(external_solver, "_solve_exactly", solver)
    found = improve_with_solver(PAID_TO_HEAT, own_plan(), "highs", seconds, seconds)
    assert reason in found.solver_fallback
    assert (found.objective, found.bound) == (0, -20)


@pytest.mark.parametrize(
    ("own", "other", "objective", "bound", "reason"),
    [
        (("0110", -20), reported("0000", -15), -10, -15, None),
        (("0000", -12), reported("0110", -15), -10, -12, None),
        (("0000", -20), reported("0100", -15), 0, -20, "ends a run too soon"),
        (("0110", -20), reported("0000", -5), -10, -20, "bound is above"),
        (("0000", -20), replace(reported("0", -15), on=None), 0, -15, "found no schedule"),
    ],
)
def test_the_better_verified_plan_and_bound_are_kept(own, other, objective, bound, reason):
    found = keep_better(PAID_TO_HEAT, own_plan(*own), other)
    assert (found.objective, found.bound) == (objective, bound)
    assert reason in found.solver_fallback if reason else found.solver_fallback is None


@pytest.mark.parametrize(
    ("solver", "verdict", "words"),
    [("highs", "ok", "is installed"), ("glpk", "failed", "not installed"), ("x", "failed", "'x'")],
)
def test_check_reports_the_solver(config, monkeypatch, tmp_path, solver, verdict, words):
    monkeypatch.setenv("PATH", str(tmp_path))  # so that no solver's program is found
    config = config.model_copy(update={"planning": Planning(solver=solver)})
    findings = check(config, now=1_700_000_000, offline=True)
    finding = next(finding for finding in findings if finding.subject == "solver")
    assert finding.verdict == verdict
    assert words in finding.message


def test_pyomo_is_not_imported_unless_a_solver_is_set():
    script = """
import sys
import hpd.cli, hpd.jobs.check, hpd.jobs.plan
from hpd.config.planning import Planning
from hpd.scheduling.solver_task import solve_task
from tests.support.problems import plain
solve_task(plain(), Planning(effort="quick")).call()
sys.exit("pyomo" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
