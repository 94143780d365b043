"""A small zone's lower bound for each pair of peaks: the day's, and the look-ahead's."""

import numpy as np

from hpd.arrays import Bools, Floats
from hpd.planner.bound import Bound
from hpd.planner.deadline import Deadline
from hpd.planner.pricing import Costs, Priced
from hpd.planner.runs import cheapest_runs, least_by_slot
from hpd.planner.subsets import Subsets
from hpd.planner.superposition import DAY, LOOKAHEAD, Superposition

_WORTH_STEPS = 1e-3  # of the bound
_SHORTER = 0.96  # each step, than the one before


class PeakTable:
    def __init__(self, linear: Superposition, grid_kw: Floats, subsets: Subsets | None) -> None:
        self._linear, self._grid_kw, self._subsets = linear, grid_kw, subsets
        self._bound = Bound(linear, grid_kw, subsets)
        self._table = np.full((grid_kw.shape[1],) * 2, -np.inf)
        self.usable_kw = self._bound.usable_kw

    @property
    def least(self) -> float:
        return float(self._table.min())

    def cheapest_kw(self, allowed: Bools | bool = True) -> Floats:
        """By period, among the ``allowed`` points of the grid."""
        costs = np.where(
            np.outer(*np.broadcast_to(allowed, self._grid_kw.shape)), self._table, np.inf
        )
        return self._grid_kw[[DAY, LOOKAHEAD], np.unravel_index(costs.argmin(), costs.shape)]

    def raise_by(self, costs: Costs) -> None:
        self._table = np.maximum(self._table, np.add.outer(*self._bound.by_peak(costs)))

    def raise_by_run_times(self, priced: Priced, steps: int, deadline: Deadline) -> None:
        """For prices that change faster than a heat pump may switch.

        Each ON slot's cost is split between its house, which keeps its run and rest times, and its
        slot, which keeps to its room. Any split gives a bound. Each step moves cost to the one
        that takes a slot which the other does not.
        """
        if not self._subsets:
            return
        linear, feeder, own = self._linear, self._linear.feeder, priced.on + priced.room
        no_starts = linear._replace(prices=linear.prices._replace(start=0.0))
        gain = cheapest_runs(no_starts, own)[0] - least_by_slot(linear.houses, own).sum()
        if gain <= _WORTH_STEPS * abs(self.least):
            return
        for length in gain * _SHORTER ** np.arange(steps):
            paid, by_houses = cheapest_runs(linear, own)
            self.raise_by(Costs(priced.feeder + priced.houses.sum() + paid, priced.on - own))
            room_kw = self.cheapest_kw()[feeder.period] - feeder.net_kw
            apart = by_houses * 1.0 - self._subsets.cheapest_sets(priced.on - own, room_kw)
            if not (apart.any() and deadline.left_s):
                return
            own = own + length * apart / np.count_nonzero(apart)
