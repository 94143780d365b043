from dataclasses import replace

import numpy as np
import pytest

from hpd.domain.contract import Contract
from hpd.planner.deadline import Deadline
from hpd.planner.exact.solver import solve_exactly
from hpd.planner.lp import bound, groups
from hpd.planner.solve import solve
from hpd.planner.superposition import superpose
from hpd.planner.verify import verify
from hpd.thermal.model import State
from tests.support.problems import RULES, awkward, simulate, under_rule, winter_day, wired


@pytest.mark.parametrize("seed", range(60))
def test_bound_optimum_and_plan_are_in_order(seed):
    problem = awkward(seed)
    exact, found = solve_exactly(problem, 60), solve(problem, effort="quick")
    slack = 1e-5 * (1 + abs(exact.objective))
    assert verify(problem, exact.on).objective == pytest.approx(exact.objective, abs=10 * slack)
    assert found.bound - slack <= exact.objective <= found.objective + slack


@pytest.mark.parametrize("rule", RULES)
def test_the_planner_agrees_with_the_milp_under_each_rule(rule):
    excess = []
    for seed in range(12):
        problem = under_rule(rule, seed)
        exact, found = solve_exactly(problem, 60), solve(problem)
        optimum, scale = exact.objective, 1 + abs(exact.objective)
        checked = verify(problem, exact.on, exact.blocked)
        assert checked.objective == pytest.approx(optimum, abs=1e-4 * scale)
        assert found.bound - 1e-4 * scale <= optimum <= found.objective + 1e-4 * scale
        excess.append((found.objective - optimum) / scale)
    assert sum(share > 1e-4 for share in excess) <= 1
    assert max(excess) < 0.02


@pytest.mark.parametrize("seed", range(300, 310))
def test_larger_problems_under_all_the_rules_get_a_verified_plan(seed):
    found = solve(under_rule("all", seed, most_houses=40, most_slots=40), effort="quick")
    assert found.bound <= found.objective + 1e-5 * (1 + abs(found.objective))


@pytest.mark.parametrize("stops_c", [np.inf, 20.5])
def test_with_three_blocks_a_day_the_plan_hardly_counts_on_what_it_cannot_command(stops_c):
    problem = winter_day(2, 6)
    problem = wired(problem, *[Contract(120, 3, 120)] * 6, calls_c=19.0, stops_c=stops_c)
    found = solve(problem, effort="quick")
    indoor_c = problem.as_forecast(problem.heat_kw * found.on)[:, 72:]
    assert indoor_c[(~found.on & ~found.blocked)[:, 72:]].min() > 18.8
    assert indoor_c[found.on[:, 72:]].max() < stops_c + 0.3


@pytest.mark.parametrize("seed", range(100, 115))
def test_the_bound_of_a_zone_that_is_relaxed_in_groups_holds_too(seed, monkeypatch):
    monkeypatch.setattr(groups, "GROUP_HOUSES", 1)
    monkeypatch.setattr(groups, "SMALL_ZONE_HOUSES", 1)
    problem = awkward(seed)
    linear, optimum = superpose(problem), solve_exactly(problem, 60).objective
    relaxed = groups.relax_in_groups(linear, 2, Deadline(60))
    assert bound.lower_bound(linear, relaxed) <= optimum + 1e-5 * (1 + abs(optimum))


@pytest.mark.parametrize("seed", range(200, 225))
def test_larger_awkward_problems_get_a_verified_plan(seed):
    found = solve(awkward(seed, most_houses=40, most_slots=40), effort="quick")
    assert found.bound <= found.objective + 1e-5 * (1 + abs(found.objective))


def test_the_same_seed_gives_the_same_plan():
    problem = winter_day(1, 4)
    first, again, other = (solve(problem, effort="quick", seed=seed) for seed in (1, 1, 2))
    assert (first.on == again.on).all()
    assert (first.on != other.on).any()


@pytest.mark.parametrize("houses", [10, 40])
def test_an_ordinary_night_comes_close_to_its_bound(houses):
    found = solve(winter_day(2, houses), effort="quick")
    assert found.gap < 0.04
    assert found.cold_k[:, :288].max() < 0.1
    assert not found.hit_deadline


def test_houses_with_small_tanks_stay_warm():
    found = solve(winter_day(3, 6, tank=(0.3, 0.8)), effort="quick")
    assert found.cold_k[:, :288].max() < 0.2


def test_a_cold_house_recovers_at_once_and_spoils_no_other():
    problem = winter_day(4, 5)
    indoor_c, tank_c = problem.start.nodes_c.T[:2].copy()
    indoor_c[0] = tank_c[0] = 12
    found = solve(replace(problem, start=State.at_rest(indoor_c, tank_c)), effort="quick")
    still_cold = np.flatnonzero(found.cold_k[0] > 1)[-1]
    assert found.on[0, :still_cold].mean() > 0.95
    assert found.cold_k[0, 287] < 0.1
    assert found.cold_k[1:, :288].max() < 0.1


def test_a_zone_that_is_too_small_gets_little_overload_or_cold_houses():
    problem = replace(winter_day(5, 8), capacity_kw=15)
    warm = solve(problem, effort="quick")
    safe = solve(replace(problem, gives_way="comfort"), effort="quick")
    assert warm.cold_k.max() < 0.5 < safe.cold_k.max()
    assert safe.load_kw.max() <= 15 + 1e-6
    assert 1e-6 < warm.load_kw.max() - 15 < 3 * problem.fleet.power_kw.max()


@pytest.mark.parametrize("houses", [5, 30])
def test_with_no_time_at_all_there_is_still_a_sensible_plan(houses):
    problem = winter_day(6, houses)
    found = solve(problem, deadline_s=0)
    heat_kw = found.on * problem.heat_kw
    indoor_c, _ = simulate(problem.fleet, problem.start, heat_kw, problem.outdoor_c, 1 / 12)
    assert found.hit_deadline
    assert found.bound <= found.objective
    assert indoor_c.min() > 17.5
