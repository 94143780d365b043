"""The planner's pipeline: relax, bound, round, improve, verify."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from hpd.arrays import Floats
from hpd.contract import BlockLedger, Contract
from hpd.planner.blocking import choose_blocks
from hpd.planner.bound import lower_bound
from hpd.planner.deadline import Deadline
from hpd.planner.groups import relax_in_groups
from hpd.planner.improve import improve, polish
from hpd.planner.problem import SMALL_ZONE_HOUSES, Effort, Problem, Solution, Wiring
from hpd.planner.relax import without_lp
from hpd.planner.rounding import round_duty
from hpd.planner.superposition import Superposition, has_dear_starts, superpose, usual_load_price
from hpd.planner.verify import verify
from hpd.planner.warm_start import WarmStart, start_from, start_large, start_small
from hpd.planner.wiring import as_if_switched
from hpd.thermal.model import Fleet, State


@dataclass(frozen=True)
class _Budget:
    fine_blocks: int  # the most of all houses together; one LP may have a quarter of it
    cuts: int  # LPs that tighten a small zone's bound
    targets: int  # pairs of peaks that a small zone tries
    moves: float  # for a small zone of ten houses or more
    moves_per_house: float  # on top, for a day of 5-minute slots
    polishing_moves: int = 0  # for a tiny zone


_BUDGETS: dict[Effort, _Budget] = {
    "quick": _Budget(fine_blocks=0, cuts=2, targets=2, moves=3e5, moves_per_house=5e3),
    "standard": _Budget(
        fine_blocks=5000,
        cuts=12,
        targets=7,
        moves=4e6,
        moves_per_house=1.1e4,
        polishing_moves=300_000,
    ),
    "thorough": _Budget(
        fine_blocks=20_000,
        cuts=40,
        targets=12,
        moves=5e7,
        moves_per_house=3e5,
        polishing_moves=3_000_000,
    ),
}
_SLOTS_A_DAY = 288
_TINY_ZONE_HOUSES, _TINY_EXTRA = 4, 9
_SCARCE = 3  # room worth so many times the usual is worth filling with care
_LONGER_WHEN_HARD = 5
_QUICKER_FROM_THE_LAST = 7
_RELAXING_SHARE = 0.7  # of the time, should that be short


def solve(
    problem: Problem,
    *,
    effort: Effort = "standard",
    seed: int = 0,
    deadline_s: float = math.inf,
    last_on: Floats | None = None,
) -> Solution:
    """Always gives a schedule: at the deadline, the best so far.

    A large zone is quicker from its ``last_on``: a schedule, with NaN where there is none.
    Where room is scarce, comfort is at stake, and it is solved afresh all the same.
    """
    deadline, budget, linear = Deadline(deadline_s), _BUDGETS[effort], superpose(problem)
    is_large, moves = len(problem.fleet) > SMALL_ZONE_HOUSES, _moves(problem, budget)
    relaxing = deadline.share(_RELAXING_SHARE)
    scarce_worth, start = _SCARCE * usual_load_price(linear.feeder), None
    if last_on is not None and is_large:
        start = start_from(last_on, problem, linear, _block_slots(problem, budget), relaxing)
    if start and start.mean_load_worth <= scarce_worth:
        moves //= _QUICKER_FROM_THE_LAST
    else:
        start = _fresh_start(problem, linear, budget, relaxing)
        if is_large and (start.mean_load_worth > scarce_worth or has_dear_starts(linear)):
            moves *= _LONGER_WHEN_HARD
    cut_short = not relaxing.left_s

    on = round_duty(linear, start.duty, start.target_peaks_kw[0])
    on = improve(linear, on, start.target_peaks_kw, start.mean_load_worth, moves, seed, deadline)
    if len(problem.fleet) <= _TINY_ZONE_HOUSES and budget.polishing_moves:
        on = polish(linear, on, budget.polishing_moves, seed, deadline)
    cut_short |= not deadline.left_s
    verified = verify(problem, on, choose_blocks(linear, on))
    return Solution(
        **vars(verified), bound=start.bound, seconds=deadline.elapsed_s, hit_deadline=cut_short
    )


def _fresh_start(
    problem: Problem, linear: Superposition, budget: _Budget, deadline: Deadline
) -> WarmStart:
    block_slots, guide = _block_slots(problem, budget), linear
    if problem.wiring:
        guide = superpose(as_if_switched(problem))
    more = _TINY_EXTRA // len(problem.fleet)  # the fewer, the more peaks matter, and the quicker
    targets = budget.targets + more // 3
    has_even_power = problem.metering_slots == 1 and not np.ptp(problem.power_kw, axis=1).any()
    if len(problem.fleet) <= SMALL_ZONE_HOUSES and has_even_power:
        start = start_small(guide, block_slots, budget.cuts + more, targets, deadline)
    else:
        start = start_large(guide, block_slots, targets, deadline)
    return replace(start, bound=_bound(linear, block_slots, deadline)) if problem.wiring else start


def prove_bound(problem: Problem, *, effort: Effort, deadline_s: float) -> float:
    return _bound(superpose(problem), _block_slots(problem, _BUDGETS[effort]), Deadline(deadline_s))


def _bound(linear: Superposition, block_slots: int, deadline: Deadline) -> float:
    """With no search, and as if no thermostat had a say."""
    relaxed = relax_in_groups(linear, block_slots, deadline) or without_lp(linear)
    return lower_bound(linear, relaxed, deadline)


def warm_up() -> None:
    """Compile the search, or load it from disk, so that no deadline has to cover that."""
    one, cell = np.ones(1), np.ones((1, 1))
    problem = Problem(
        slot_hours=1,
        day_slots=1,
        fleet=Fleet(*[one / 2] * len(fields(Fleet))),
        start=State.at_rest(one, one),
        heat_kw=cell,
        power_kw=cell,
        min_run_slots=np.ones(1, np.int64),
        min_rest_slots=np.ones(1, np.int64),
        comfort_min_c=cell,
        comfort_max_c=cell,
        outdoor_c=one,
        cold_margin_k=one,
        warm_margin_k=one,
        net_load_kw=one,
        price_per_kwh=one,
        capacity_kw=1,
        gives_way="capacity",
        peak_price_per_kw=1,
        cold_price_per_kh=1,
        warm_price_per_kh=1,
        start_cost=9,
    )
    ledger = BlockLedger.unused([Contract(max_blocks_per_day=1)], 3600)
    wiring = Wiring(
        calls_c=cell, stops_c=cell, alone_c=cell, ledger=ledger, shortest_block=ledger.gap
    )
    solve(replace(problem, wiring=wiring), effort="quick")


def _block_slots(problem: Problem, budget: _Budget) -> int:
    """Hours; or halves or quarters, where the prices call for those and the LP stays small."""
    per_hour = max(1, round(1 / problem.slot_hours))
    changes = np.flatnonzero(np.diff(problem.price_per_kwh)) + 1 - problem.day_slots
    slots = per_hour
    for finer in (per_hour // 2, per_hour // 4):
        if not (finer and (changes % slots).any()):
            break
        houses, blocks = len(problem.fleet), len(problem.price_per_kwh) / finer
        if max(houses, 4 * min(houses, SMALL_ZONE_HOUSES)) * blocks <= budget.fine_blocks:
            slots = finer
    return slots


def _moves(problem: Problem, budget: _Budget) -> int:
    """Fitting heat pumps under the peak is hard for a small zone, and easy for a large one."""
    house_days = problem.heat_kw.size / _SLOTS_A_DAY
    crowding = min(house_days / 10, 1, (SMALL_ZONE_HOUSES / len(problem.fleet)) ** 2)
    return int(budget.moves * crowding + budget.moves_per_house * house_days)
