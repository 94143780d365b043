"""Bound: prove a cost that no schedule can beat, by Lagrangian relaxation.

Once `pricing` has replaced the temperature bounds by prices, each ON slot has a cost of
its own, and only the peaks tie the slots together. Under a given peak, each metering interval is
then a knapsack problem: fill its headroom with the cheapest heat pumps. So::

    bound = fixed cost + Σ periods  min over peaks (peak price × peak + Σ intervals knapsack(peak))

Loads and peaks are counted in small steps, and always rounded in the schedule's favour. The bound
ignores starts, run and rest times, thermostats and contracts, so it holds with any of them.
"""

from typing import NamedTuple

import numpy as np

from hpd.core.arrays import Floats, Ints
from hpd.planner.lp.pricing import price_temperatures, with_smooth_prices
from hpd.planner.lp.relax import Relaxed
from hpd.planner.problem import SMALL_ZONE_HOUSES
from hpd.planner.search.compiled import inlined, kernel
from hpd.planner.superposition import Feeder, Superposition, committed, peaks_kw

_STEPS = 4096  # Rounding then errs by 0.025 % of the heat pumps' total power at a time.
_TOLERANCE_KW = 2e-6  # This is no less than `verify` allows.


class _Knapsacks(NamedTuple):
    """One knapsack for each metering interval. An item is one house in one slot.

    Loads are summed over the interval's slots. Items are in rising order of cost per kW.
    """

    item_kw: Floats  # (interval, item)
    item_cost: Floats  # (interval, item): zero or less, since no item has to be taken
    committed_kw: Floats  # (interval,): the runs that are under way
    headroom_kw: Floats  # (interval,): under the capacity, beside those runs
    step_kw: float


def lower_bound(linear: Superposition, relaxed: Relaxed) -> float:
    """Return the bound that the relaxation's prices prove, in money.

    Its prices suit slow houses as they are, and quick houses when smoothed, so both are tried.
    """
    return max(_bound_at(linear, own) for own in (relaxed, with_smooth_prices(linear, relaxed)))


def _bound_at(linear: Superposition, relaxed: Relaxed) -> float:
    feeder, houses = linear.feeder, linear.houses
    fixed_cost, on_cost = price_temperatures(linear, relaxed)
    fixed_cost += float((on_cost * committed(houses)).sum())

    highest_kw = peaks_kw(feeder, houses.power_kw.sum(axis=0))
    trial_peaks_kw = np.linspace(feeder.least_peak_kw, highest_kw, _STEPS).T.copy()
    # A peak between two trial peaks pays for the lower one and has the headroom of the higher.
    paid_kw = np.column_stack([trial_peaks_kw[:, 0], trial_peaks_kw[:, :-1]])
    cost = feeder.peak_price[:, None] * paid_kw
    scratch = np.zeros((2, _STEPS + 1))
    _add_intervals(feeder, _knapsacks(linear, on_cost), trial_peaks_kw, scratch, cost)
    return fixed_cost + float(cost.min(axis=1).sum())


def _knapsacks(linear: Superposition, on_cost: Floats) -> _Knapsacks:
    houses, edges = linear.houses, linear.feeder.interval_edges
    is_free = np.arange(on_cost.shape[1]) >= houses.held[:, None]
    cost_per_kw = _by_interval(edges, is_free * on_cost.clip(max=0) / houses.power_kw)
    order = np.argsort(cost_per_kw, axis=1)
    item_kw = np.take_along_axis(_by_interval(edges, houses.power_kw), order, axis=1)
    committed_kw = _by_interval(edges, houses.power_kw * committed(houses)).sum(axis=1)
    return _Knapsacks(
        item_kw=item_kw,
        item_cost=item_kw * np.take_along_axis(cost_per_kw, order, axis=1),
        committed_kw=committed_kw,
        headroom_kw=np.add.reduceat(linear.feeder.headroom_kw, edges[:-1]) - committed_kw,
        step_kw=float(item_kw.sum(axis=1).max() / _STEPS),
    )


def _by_interval(edges: Ints, values: Floats) -> Floats:
    """Turn (house, slot) into (interval, item), and pad short intervals with zeros."""
    slot = edges[:-1, None] + np.arange(np.diff(edges).max())
    inside = slot < edges[1:, None]
    return (values.T[slot * inside] * inside[:, :, None]).reshape(len(slot), -1)


@kernel
def _add_intervals(
    feeder: Feeder, knapsacks: _Knapsacks, trial_peaks_kw: Floats, scratch: Floats, cost: Floats
) -> None:
    """Add to ``cost``, which is (period, trial peak), the least that each interval can cost."""
    least, step_kw = scratch[0], knapsacks.step_kw
    for interval, committed_kw in enumerate(knapsacks.committed_kw):
        item_kw, item_cost = knapsacks.item_kw[interval], knapsacks.item_cost[interval]
        if len(item_kw) <= SMALL_ZONE_HOUSES:
            _pack_whole_items(item_kw, item_cost, step_kw, least, scratch[1])
        else:
            _pack_fractions(item_kw, item_cost, step_kw, least)
        first = feeder.interval_edges[interval]
        slots, period = feeder.interval_edges[interval + 1] - first, feeder.period[first]
        spare_kw = slots * _TOLERANCE_KW
        _fine_overloads(feeder, knapsacks.headroom_kw[interval] + spare_kw, step_kw, least)
        for trial, peak_kw in enumerate(trial_peaks_kw[period]):
            headroom_kw = slots * (peak_kw - feeder.net_kw[first]) - committed_kw + spare_kw
            cost[period, trial] += least[int(min(max(headroom_kw / step_kw, 0), _STEPS))]


@inlined
def _pack_whole_items(
    item_kw: Floats, item_cost: Floats, step_kw: float, least: Floats, with_item: Floats
) -> None:
    """Set least[n] to the least cost of a load under n + 1 steps, by dynamic programming."""
    least[:] = 0.0
    for item, cost in enumerate(item_cost):
        if cost < 0:
            reached = least[int(item_kw[item] / step_kw) :]
            for steps in range(len(reached)):
                with_item[steps] = least[steps] + cost
            for steps in range(len(reached)):
                reached[steps] = min(reached[steps], with_item[steps])


@inlined
def _pack_fractions(item_kw: Floats, item_cost: Floats, step_kw: float, least: Floats) -> None:
    """Do the same greedily, with a part of the last item. Among many items that loses little."""
    item, packed_kw, packed_cost = 0, 0.0, 0.0
    for steps in range(len(least)):
        load_kw = (steps + 1) * step_kw
        while item < len(item_kw) and packed_kw + item_kw[item] <= load_kw:
            packed_kw, packed_cost = packed_kw + item_kw[item], packed_cost + item_cost[item]
            item += 1
        least[steps] = packed_cost
        if item < len(item_kw):
            least[steps] += item_cost[item] * (load_kw - packed_kw) / item_kw[item]


@inlined
def _fine_overloads(feeder: Feeder, headroom_kw: float, step_kw: float, least: Floats) -> None:
    """Let a load beyond the headroom count only if it is allowed and is worth its fine."""
    for steps in range(int(min(headroom_kw / step_kw, _STEPS)) + 1, len(least)):
        fine = feeder.overload_fixed_cost + feeder.overload_price * (steps * step_kw - headroom_kw)
        within = least[steps - 1]
        least[steps] = min(within, least[steps] + fine) if feeder.may_overload else within
