"""Each rule of a contract, a bill or a grid, on a problem small enough to solve in the head."""

from dataclasses import replace

import numpy as np
import pytest

from hpd.domain.contract import Contract
from hpd.planner.exact.solver import solve_exactly
from hpd.planner.problem import Surcharge
from hpd.planner.solve import solve
from hpd.planner.verify import BrokenRuleError, verify
from tests.support.problems import plain, wired

ALWAYS_CALLS_C = 30.0


@pytest.fixture(params=["planner", "milp"])
def pattern(request):
    """1 runs, 0 is blocked, and - rests by its own thermostat."""

    def solved(problem):
        found = solve(problem) if request.param == "planner" else solve_exactly(problem, 60)
        has_limits = (
            problem.control_limits.ledger.has_limits[:, None] if problem.control_limits else False
        )
        codes = np.select([found.on, ~found.blocked & has_limits], ["1", "-"], "0")
        return ["".join(house) for house in codes]

    return solved


def values(*each):
    return np.array(each, dtype=float)


def needing(slots_of_heat, houses=1, **changes):
    """Left alone the tank ends near 31 °C, and each hour of running adds about 2.6 K."""
    return plain(houses, tank_end_min_c=np.full(houses, 30 + 2.5 * slots_of_heat), **changes)


def calling(contract, *prices, **options):
    """A house that heats whenever it is not blocked, at prices that make each block pay."""
    problem = plain(slots=len(prices), price_per_kwh=values(*prices) + 20)
    day_slots = options.pop("day_slots", len(prices))
    problem = replace(problem, day_slots=day_slots, cold_price_per_kh=1e3, warm_price_per_kh=0)
    return wired(problem, contract, calls_c=ALWAYS_CALLS_C, **options)


def test_a_house_that_cannot_be_boosted_is_not_heated_past_its_thermostat(pattern):
    paid_to_heat = plain(price_per_kwh=values(1, -1, 1, 1))
    assert pattern(wired(paid_to_heat, Contract(), calls_c=-np.inf)) == ["0100"]
    assert pattern(wired(paid_to_heat, Contract(), calls_c=-np.inf, stops_c=19)) == ["0000"]


def test_quiet_hours_move_a_boost(pattern):
    paid_to_heat = plain(price_per_kwh=values(-2, 1, -1, 1))
    stops_c = values(19, 19, np.inf, np.inf)
    assert pattern(wired(paid_to_heat, Contract(), calls_c=-np.inf, stops_c=stops_c)) == ["0010"]


def test_a_long_block_is_broken_at_the_cheapest_hour(pattern):
    assert pattern(calling(Contract(120), 5, 4, 1, 3, 5)) == ["00100"]


def test_the_one_block_of_the_day_takes_the_dearest_hours(pattern):
    assert pattern(calling(Contract(120, 1), 1, 2, 9, 8, 3)) == ["11001"]


def test_blocks_keep_their_distance(pattern):
    assert pattern(calling(Contract(60, None, 120), 9, 1, 8, 7)) == ["0110"]


def test_a_block_that_is_under_way_counts_with_what_it_has_had(pattern):
    problem = calling(Contract(120, 1), 9, 9, 1, blocked_for=1, free_for=0, used_today=1)
    assert pattern(problem) == ["011"]


def test_a_pause_that_is_under_way_is_finished(pattern):
    assert pattern(calling(Contract(60, None, 180), 9, 9, 1, free_for=1)) == ["110"]


def test_midnight_brings_new_blocks_but_one_that_passes_it_counts_twice(pattern):
    assert pattern(calling(Contract(60, 1), 9, 1, 1, 9, day_slots=2)) == ["0110"]
    assert pattern(calling(Contract(180, 1), 2, 99, 99, 1, 2, day_slots=2)) == ["00011"]


def test_a_warm_house_rests_without_using_a_block(pattern):
    assert pattern(wired(plain(), Contract(120, 0), calls_c=18.5)) == ["----"]


def test_a_peak_outside_the_window_is_free(pattern):
    two = needing(1, 2, price_per_kwh=values(3, 1, 1.5, 3), peak_price_per_kw=1)
    assert sorted(pattern(two)) == ["0010", "0100"]
    assert pattern(replace(two, is_billed=values(1, 0, 1, 1) > 0)) == ["0100", "0100"]


def test_the_peak_is_the_mean_of_a_metering_interval(pattern):
    two = needing(1, 2, price_per_kwh=values(1.2, 1, 1.5, 3), peak_price_per_kw=2)
    assert sorted(pattern(two)) == ["0100", "1000"]
    assert sorted(pattern(replace(two, metering_slots=2))) == ["0010", "0100"]


def test_the_months_peak_is_free_after_midnight_too(pattern):
    two = needing(1, 2, price_per_kwh=values(3, 3, 1, 1.5), day_slots=2, peak_so_far_kw=10)
    two = replace(two, peak_price_per_kw=30, lookahead_peak_price_per_kw=15)
    assert pattern(replace(two, lookahead_peak_so_far_kw=10)) == ["0010", "0010"]
    assert not any("1" in house[2:] for house in pattern(two))


def test_surplus_pv_costs_what_it_would_have_earned(pattern):
    price, surplus_kw = values(3, 2, 3, 3), values(0, 0, 5, 0)

    def exporting_at(export_price):
        surcharge = Surcharge(-1, surplus_kw, price - export_price)
        return pattern(needing(1, price_per_kwh=price, surcharges=(surcharge,)))

    assert exporting_at(1) == ["0010"]
    assert exporting_at(2.5) == ["0100"]


def test_a_negative_price_is_not_earned_on_pv_that_would_have_been_paid_for(pattern):
    price = values(1, -1, 1, 1)
    surcharge = Surcharge(-1, values(0, 5, 0, 0), price - 0.1)
    assert pattern(plain(price_per_kwh=price, surcharges=(surcharge,))) == ["0000"]


def test_reverse_flow_over_its_limit_is_taken_without_need(pattern):
    surcharge = Surcharge(-1, values(0, 0, 4, 0), np.full(4, 5.0))
    assert pattern(plain(surcharges=(surcharge,))) == ["0010"]


def test_a_lower_capacity_for_an_hour_moves_the_heat(pattern):
    problem = needing(1, price_per_kwh=values(2, 1, 3, 3), capacity_kw=values(9, 4, 9, 9))
    assert pattern(problem) == ["1000"]


@pytest.mark.parametrize(
    ("contract", "blocks"),
    [(Contract(120), "1110"), (Contract(None, 1), "1010"), (Contract(None, None, 120), "1010")],
)
def test_the_verifier_refuses_what_a_contract_forbids(contract, blocks):
    blocked = np.array([[digit == "1" for digit in blocks]])
    with pytest.raises(BrokenRuleError, match="breaks a contract"):
        verify(wired(plain(), contract), ~blocked, blocked)
