"""What a fractional schedule overlooks in each house: its starts, and its run and rest times."""

import numpy as np

from hpd.arrays import Bools, Floats, Ints
from hpd.planner.compiled import add_pulse, inlined, kernel
from hpd.planner.deadline import Deadline
from hpd.planner.pricing import Costs, Priced
from hpd.planner.superposition import Houses, Prices, Superposition, committed


def with_one_start(linear: Superposition, priced: Priced) -> Costs:
    """A heat pump that is off either pays for a start, or for all that its house suffers."""
    started = priced.houses + linear.prices.start * ~linear.houses.was_on
    return Costs(priced.feeder + np.minimum(started, _idle_cost(linear)).sum(), priced.on)


def with_two_starts(linear: Superposition, priced: Priced, deadline: Deadline) -> Costs:
    """Each house buys its room. It then pays for a second run, or for getting by without one."""
    houses, start = linear.houses, linear.prices.start
    once = priced.houses + least_by_slot(houses, priced.on + priced.room) + start * ~houses.was_on
    least, cost, rise_k = once.copy(), priced.energy + priced.room, np.empty(priced.on.shape[1])
    for house, twice in enumerate(once + start):
        if deadline.left_s:
            least[house] = _best_single_run(
                houses, linear.prices, house, cost[house], twice, rise_k
            )
    least = np.minimum(np.maximum(least, once), _idle_cost(linear))
    return Costs(priced.feeder + least.sum(), -priced.room)


def least_by_slot(houses: Houses, cost: Floats) -> Floats:
    """By house, if it could switch in any slot."""
    is_held = np.arange(cost.shape[1]) < houses.held[:, None]
    return np.asarray(np.where(is_held, cost * committed(houses), cost.clip(max=0)).sum(axis=1))


def cheapest_runs(linear: Superposition, cost: Floats) -> tuple[float, Bools]:
    """The least that ON slots and starts can cost within the run and rest times, and how."""
    houses, on = linear.houses, committed(linear.houses)
    min_run = np.ones_like(houses.min_run) if linear.cuts_out else houses.min_run
    ahead = np.zeros((2, cost.shape[1] + 1))
    _choose_runs(houses, min_run, linear.prices.start, np.ascontiguousarray(cost), ahead, on)
    starts = on & ~np.column_stack([houses.was_on, on[:, :-1]])
    return float((cost * on).sum() + linear.prices.start * starts.sum()), on


def _idle_cost(linear: Superposition) -> Floats:
    houses, prices, cold_k = linear.houses, linear.prices, linear.houses.min_rise_k.clip(min=0)
    spent_k = np.minimum(cold_k, houses.reserve_k)
    each = prices.reserve * spent_k + prices.cold * (cold_k - spent_k)
    each += prices.warm * (-houses.max_rise_k).clip(min=0)
    return np.asarray(each.sum(axis=1) + prices.tank_end * houses.tank_end_rise_k.clip(min=0))


@kernel
def _choose_runs(
    houses: Houses, min_run: Ints, start: float, cost: Floats, ahead: Floats, on: Bools
) -> None:
    """``ahead`` is the least cost from each slot on, if off and if on, and free to switch."""
    off_ahead, on_ahead, slots = ahead[0], ahead[1], cost.shape[1]
    for house in range(len(on)):
        for slot in range(slots - 1, -1, -1):
            ran, rested = min(slot + min_run[house], slots), slot + houses.min_rest[house]
            starting = start + on_ahead[ran]
            for running in range(slot, ran):
                starting += cost[house, running]
            off_ahead[slot] = min(off_ahead[slot + 1], starting)
            going_on = cost[house, slot] + on_ahead[slot + 1]
            on_ahead[slot] = min(going_on, off_ahead[min(rested, slots)])
        is_on, free_from = houses.was_on[house], houses.held[house]
        for slot in range(free_from, slots):
            if slot >= free_from:
                rested = min(slot + houses.min_rest[house], slots)
                if is_on and off_ahead[rested] <= on_ahead[slot]:
                    is_on, free_from = False, rested
                elif not is_on and off_ahead[slot] < off_ahead[slot + 1]:
                    is_on, free_from = True, slot + min_run[house]
            on[house, slot] = is_on


@kernel
def _best_single_run(
    houses: Houses, prices: Prices, house: int, cost: Floats, least: float, rise_k: Floats
) -> float:
    """Its true cost, or ``least`` if that is lower."""
    slots, waiting = len(rise_k), 0.0
    for first in range(slots):
        rise_k[:] = 0.0
        paid = waiting + prices.start * (first > 0 or not houses.was_on[house])
        end_short_k = houses.tank_end_rise_k[house]
        for last in range(first, slots):
            heat_kw = houses.heat_kw[house, last]
            add_pulse(rise_k, last, heat_kw, houses.indoor_pulse[house])
            end_short_k -= heat_kw * houses.tank_pulse[house, slots - 1 - last]
            paid += cost[last] + _discomfort(houses, prices, house, last, rise_k[last])
            total = paid + prices.tank_end * max(end_short_k, 0.0)
            for slot in range(last + 1, slots):
                if total >= least:
                    break
                total += _discomfort(houses, prices, house, slot, rise_k[slot])
            least = min(least, total)
        waiting += _discomfort(houses, prices, house, first, 0.0)
    return least


@inlined
def _discomfort(houses: Houses, prices: Prices, house: int, slot: int, rise_k: float) -> float:
    cold_k = max(houses.min_rise_k[house, slot] - rise_k, 0.0)
    spent_k = min(cold_k, houses.reserve_k[house, slot])
    warm_k = max(rise_k - houses.max_rise_k[house, slot], 0.0)
    return float(prices.reserve * spent_k + prices.cold * (cold_k - spent_k) + prices.warm * warm_k)
