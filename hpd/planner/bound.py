"""Bound: prove what any schedule must cost, for each peak that it could have.

With the temperatures priced, each ON slot has a cost of its own. Under a given peak, the best that
a metering interval can do is to fill its room with the cheapest of them.
"""

from functools import partial

import numpy as np

from hpd.arrays import Floats, Ints
from hpd.planner.deadline import Deadline
from hpd.planner.pricing import Costs, Priced, priced_by
from hpd.planner.problem import SMALL_ZONE_HOUSES
from hpd.planner.relax import Relaxed
from hpd.planner.runs import with_one_start, with_two_starts
from hpd.planner.subsets import TOLERANCE_KW, Subsets
from hpd.planner.superposition import (
    DAY,
    LOOKAHEAD,
    Superposition,
    committed,
    has_dear_starts,
    peaks_kw,
)

_MOST_SUMS = 20_000
_FAR_POINTS, _NEAR_POINTS, _POINTS_A_HOUSE = 150, 400, 10


def lower_bound(linear: Superposition, relaxed: Relaxed, deadline: Deadline) -> float:
    """From one set of prices, over all the peaks that a schedule could have."""
    each = costs_to_try(linear, priced_by(linear, relaxed), deadline)
    return max(_over_all_peaks(linear, costs) for costs in each)


def costs_to_try(linear: Superposition, priced: Priced, deadline: Deadline) -> list[Costs]:
    if has_dear_starts(linear):
        return [with_one_start(linear, priced), with_two_starts(linear, priced, deadline)]
    return [with_one_start(linear, priced)]


def _over_all_peaks(linear: Superposition, costs: Costs) -> float:
    low_kw, high_kw = peak_range_kw(linear)
    grid_kw = np.linspace(low_kw, high_kw, _FAR_POINTS, axis=1)
    # Each step of the grid costs the bound its price, so refine it where the bound is lowest.
    least = Bound(linear, grid_kw).by_peak(costs)
    steps = np.diff(grid_kw) * linear.feeder.peak_price[:, None]
    matters = least[:, 1:] <= (least[:, 1:] + steps).min(axis=1, keepdims=True)
    ends = [(kw[:-1][low][0], kw[1:][low][-1]) for kw, low in zip(grid_kw, matters, strict=True)]
    points = _NEAR_POINTS + _POINTS_A_HOUSE * len(costs.on)
    near_kw = [np.linspace(low, high, points) for low, high in ends]
    grid_kw = np.sort(np.hstack([grid_kw, near_kw]))
    return float(Bound(linear, grid_kw).by_peak(costs).min(axis=1).sum())


def peak_range_kw(linear: Superposition) -> tuple[Floats, Floats]:
    """The least and the greatest peak, by period."""
    feeder, all_kw = linear.feeder, linear.houses.power_kw.sum(axis=0)
    most_kw = feeder.headroom_kw.clip(all_kw * feeder.may_overload, all_kw)
    return feeder.least_peak_kw, peaks_kw(feeder, most_kw)


class Bound:
    def __init__(
        self, linear: Superposition, grid_kw: Floats, subsets: Subsets | None = None
    ) -> None:
        """``grid_kw`` is (period, point), and rises through the whole of `peak_range_kw`."""
        self._linear, self._grid_kw, self._subsets = linear, grid_kw, subsets
        feeder, first = linear.feeder, linear.feeder.interval_edges[:-1]
        self._period, slots = feeder.period[first], np.diff(feeder.interval_edges)[:, None]
        self._sums_kw = _subset_sums(linear.houses.power_kw) if slots.max() == 1 else None
        under_peak_kw = grid_kw[self._period] - feeder.net_kw[first, None]
        self._headrooms_kw = self.usable_kw(slots * under_peak_kw)

    def by_peak(self, costs: Costs) -> Floats:
        """As (period, point). A schedule costs at least the sum over the periods, each at the
        first point that is not below its peak.
        """
        feeder = self._linear.feeder
        by_interval = (
            self._subsets.cheapest(costs.on, self._headrooms_kw)
            if self._subsets
            else self._filled(costs.on)
        )
        filled = np.array([by_interval[self._period == p].sum(axis=0) for p in (DAY, LOOKAHEAD)])
        # Each point gets its own room, for the price of the point before.
        before_kw = np.column_stack([self._grid_kw[:, 0], self._grid_kw[:, :-1]])
        return np.asarray(costs.fixed / 2 + filled + feeder.peak_price[:, None] * before_kw)

    def usable_kw(self, headroom_kw: Floats) -> Floats:
        """The most that whole heat pumps can draw within this room."""
        if self._sums_kw is None:
            return headroom_kw + TOLERANCE_KW
        index = np.searchsorted(self._sums_kw, headroom_kw + TOLERANCE_KW, side="right") - 1
        return np.asarray(self._sums_kw[index.clip(min=0)])

    def _filled(self, cost: Floats) -> Floats:
        """The least that each interval can cost under each peak of its grid.

        Its slots are pooled: loads are their sums.
        """
        houses, feeder = self._linear.houses, self._linear.feeder
        forced, free = committed(houses), np.arange(cost.shape[1]) >= houses.held[:, None]
        pooled = partial(_pooled, feeder.interval_edges)
        per_kw = pooled(np.where(free, np.minimum(cost / houses.power_kw, 0), 0))
        order = np.argsort(per_kw, axis=1)
        per_kw, steps_kw = (
            np.take_along_axis(x, order, 1) for x in (per_kw, pooled(houses.power_kw))
        )
        forced_kw, forced_cost = (pooled(x * forced).sum(axis=1) for x in (houses.power_kw, cost))
        loads_kw = np.column_stack([forced_kw, steps_kw]).cumsum(axis=1)
        paid = np.column_stack([forced_cost, per_kw * steps_kw]).cumsum(axis=1)

        def paid_for(drawn_kw: Floats) -> Floats:
            return np.array(
                [np.interp(*slot) for slot in zip(drawn_kw, loads_kw, paid, strict=True)]
            )

        headroom_kw = pooled(feeder.headroom_kw[None]).sum(axis=1, keepdims=True)
        within = paid_for(np.minimum(self._headrooms_kw, self.usable_kw(headroom_kw)))
        if not feeder.may_overload:
            return within
        worth_it = (per_kw < -feeder.overload_price).sum(axis=1, keepdims=True)
        drawn_kw = np.maximum(np.take_along_axis(loads_kw, worth_it, axis=1), headroom_kw)
        drawn_kw = np.minimum(drawn_kw, self._headrooms_kw)
        fine = feeder.overload_fixed_cost + feeder.overload_price * np.maximum(
            drawn_kw - headroom_kw, 0
        )
        return np.asarray(np.minimum(within, paid_for(drawn_kw) + fine))


def _pooled(edges: Ints, values: Floats) -> Floats:
    """From (house, slot) to (interval, any house in any of its slots), padded with zeros."""
    slot = edges[:-1, None] + np.arange(np.diff(edges).max())
    inside = slot < edges[1:, None]
    return (values.T[slot * inside] * inside[:, :, None]).reshape(len(slot), -1)


def _subset_sums(power_kw: Floats) -> Floats | None:
    """Every load that some of the heat pumps draw together. None if there are too many."""
    if len(power_kw) > SMALL_ZONE_HOUSES or np.ptp(power_kw, axis=1).any():
        return None
    sums_kw = np.zeros(1)
    for rating_kw in power_kw[:, 0]:
        sums_kw = np.union1d(sums_kw, (sums_kw + rating_kw).round(9))
        if len(sums_kw) > _MOST_SUMS:
            return None
    return sums_kw
