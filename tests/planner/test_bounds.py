"""The bounds that know of starts, and of run and rest times."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hpd.planner import peak_table
from hpd.planner.bound import lower_bound
from hpd.planner.deadline import Deadline
from hpd.planner.exact.solver import solve_exactly
from hpd.planner.relax import Relaxation
from hpd.planner.runs import cheapest_runs
from hpd.planner.solve import solve
from hpd.planner.superposition import superpose
from hpd.planner.verify import BrokenRuleError, verify
from tests.support.problems import plain, under_rule


@pytest.mark.parametrize("seed", range(20))
def test_the_cheapest_runs_are_the_best_of_all_that_keep_the_rules(seed):
    random = np.random.default_rng(seed)
    problem = plain(
        slots=8,
        slot_hours=1 / 12,
        min_run_slots=random.integers(1, 5, 1),
        min_rest_slots=random.integers(1, 5, 1),
        start=replace(plain().start, on=random.random(1) < 0.5, held_s=np.array([300.0])),
        cuts_out=False,
        start_cost=0.3,
    )
    cost = random.normal(size=(1, 8))

    def paid(row):
        try:
            verify(problem, np.array([row]))
        except BrokenRuleError:
            return np.inf
        return cost[0] @ row + 0.3 * (np.diff([*problem.start.on * 1, *row]) > 0).sum()

    least, on = cheapest_runs(superpose(problem), cost)
    assert least == pytest.approx(min(map(paid, product([False, True], repeat=8))))
    assert least == pytest.approx(paid(on[0]))


@pytest.mark.parametrize("seed", range(400, 412))
@pytest.mark.parametrize("rule", ["metering", "windows", "capacity", "surcharges"])
def test_they_are_never_above_the_optimum(rule, seed, monkeypatch):
    monkeypatch.setattr(peak_table, "_WORTH_STEPS", -1)
    problem = replace(under_rule(rule, seed), start_cost=8.0 * (seed % 3 > 0))
    optimum = solve_exactly(problem, 60).objective
    assert solve(problem, effort="quick").bound <= optimum + 1e-5 * (1 + abs(optimum))


def test_the_bound_counts_a_second_start_that_no_house_can_do_without():
    problem = plain(slots=48, comfort_min_c=np.full((1, 48), 19.8))
    problem = replace(problem, comfort_max_c=problem.comfort_min_c + 1)
    free, dear = (solve(replace(problem, start_cost=cost), effort="quick") for cost in (0, 3))
    assert dear.bound - free.bound == pytest.approx(2 * 3)


def test_with_no_time_left_the_bound_counts_one_start():
    problem = plain(slots=48, comfort_min_c=np.full((1, 48), 19.8), start_cost=3.0)
    linear = superpose(replace(problem, comfort_max_c=problem.comfort_min_c + 1))
    relaxed = Relaxation(linear, 1).solve(Deadline(60))
    hurried, whole = (lower_bound(linear, relaxed, Deadline(seconds)) for seconds in (0, 60))
    assert whole - hurried == pytest.approx(3)


def test_the_bound_knows_that_a_run_outlasts_a_short_low_price():
    prices = np.array([3, 3, 3, -1, 3, 3, -1, 3, 3, 3.0])
    problem = plain(
        slots=10, slot_hours=1, price_per_kwh=prices, min_run_slots=np.array([2]), cuts_out=False
    )
    found = solve(replace(problem, comfort_min_c=problem.comfort_min_c - 9))
    assert (found.objective, found.bound) == pytest.approx((0, 0))
